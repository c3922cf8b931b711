"""Print squint's committed weights as JSON lines until Ctrl-C: python consumer.py

With --topic blends it prints live streams' blended forecasts instead.
"""

import argparse
import contextlib
import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from confluent_kafka import Consumer, KafkaException, Message


def decode(message: Message) -> Iterator[dict[str, Any]]:
    """Yield a message's rows, each with its weights by expert."""
    stream, value = (message.key() or b"").decode(), message.value()
    if value is None:
        yield {"stream": stream, "deleted": True}
        return
    for row in pa.ipc.open_stream(value).read_all().to_pylist():
        row["weights"] = dict(zip(row.pop("experts"), row["weights"], strict=True))
        yield {"stream": stream, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--topic", default="weights")
    parser.add_argument("--group", default="weights-example")
    args = parser.parse_args()

    consumer = Consumer(
        {
            "bootstrap.servers": args.brokers,
            "group.id": args.group,
            "auto.offset.reset": "earliest",
            # Otherwise the answers of aborted transactions would be read too.
            "isolation.level": "read_committed",
            # Move the group's offset only past messages that have been handled.
            "enable.auto.offset.store": False,
        }
    )
    with contextlib.closing(consumer), contextlib.suppress(KeyboardInterrupt):
        consumer.subscribe([args.topic])
        while True:
            message = consumer.poll(1.0)
            if message is None:
                continue
            if message.error():
                raise KafkaException(message.error())
            for row in decode(message):
                print(json.dumps(row, default=str), flush=True)
            consumer.store_offsets(message)


if __name__ == "__main__":
    main()
