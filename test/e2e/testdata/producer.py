"""Send losses to squint: python producer.py < losses.csv

The CSV has the columns stream and round, and one more for each expert. An empty
cell is an expert that is asleep. Each row becomes one Kafka message.
"""

import argparse
import csv
import sys

import pyarrow as pa
from confluent_kafka import KafkaError, KafkaException, Message, Producer


def encode(rows: list[dict[str, float | None]]) -> bytes:
    """Return rows as an Arrow IPC stream, with a column for each key."""
    table = pa.Table.from_pylist(rows)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def check_delivery(error: KafkaError | None, _: Message) -> None:
    if error:
        raise KafkaException(error)


class Sender:
    """Writes to squint's input topic."""

    def __init__(self, brokers: str, topic: str) -> None:
        self.topic = topic
        self.producer = Producer(
            {
                "bootstrap.servers": brokers,
                # Place keys as the Java client and `squint send` do. The default is CRC32.
                "partitioner": "murmur2_random",
                # Keep a stream's rounds in order, and single, when a request is retried.
                "enable.idempotence": True,
            }
        )

    def send(self, stream: str, rows: list[dict[str, float | None]]) -> None:
        """Queue one message."""
        self.producer.produce(
            self.topic, key=stream, value=encode(rows), on_delivery=check_delivery
        )
        self.producer.poll(0)
        while len(self.producer) >= 10_000:  # Wait for Kafka rather than overflow the queue.
            self.producer.poll(0.1)

    def flush(self) -> None:
        """Wait until Kafka has every message."""
        self.producer.flush()


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--topic", default="losses")
    return parser


def main() -> None:
    args = arguments(__doc__).parse_args()
    sender = Sender(args.brokers, args.topic)
    for line in csv.DictReader(sys.stdin):
        stream = line.pop("stream")
        # With a round number, sending the file again counts nothing twice.
        round_number = int(line.pop("round"))
        losses = {expert: float(loss) if loss else None for expert, loss in line.items()}
        sender.send(stream, [{"round": round_number, **losses}])
    sender.flush()


if __name__ == "__main__":
    main()
