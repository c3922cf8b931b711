"""Writes streams' rows to the input topic."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from squintstream._errors import FrameError, PublishError

END_OF_STREAM = b"\xff\xff\xff\xff\x00\x00\x00\x00"  # of Arrow IPC
USUAL_LIMIT = 1_000_000  # Kafka's default for a batch is a little above this.
RECORD_BYTES = 512  # for a batch's framing and a key

# These keep a stream's messages on one partition, in order, single and without gaps.
GUARANTEES = {
    "partitioner": "murmur2_random",
    "enable.idempotence": True,
    "enable.gapless.guarantee": True,
    "allow.auto.create.topics": False,
}

Rows = pa.RecordBatch


class Sender:
    """A producer. It must not be used again after a PublishError."""

    def __init__(self, config: Mapping[str, Any], topic: str, timeout: float) -> None:
        self.topic = topic
        self.limit = _limit_of(config, topic, timeout)
        defaults = {"compression.type": "lz4", "message.timeout.ms": int(1000 * timeout)}
        self.producer = Producer(
            {**defaults, **GUARANTEES, **config, "message.max.bytes": self.limit}
        )

    def encode(
        self,
        streams: Iterable[tuple[str, Rows]],
        headers: Mapping[str, str],
        before_split: Callable[[Rows], Rows],
    ) -> list[tuple[str, bytes]]:
        """Return each stream's messages. They are all made first, so that an error sends none."""
        room = (
            self.limit - RECORD_BYTES - sum(len(f"{k}{v}".encode()) + 8 for k, v in headers.items())
        )
        messages = []
        schema = b""
        for stream, rows in streams:
            schema = schema or rows.schema.serialize().to_pybytes()
            value = _encode(schema, rows)
            if len(value) <= room:
                messages.append((stream, value))
            else:
                messages += [(stream, part) for part in _split(before_split(rows), room)]
        return messages

    def send(self, messages: list[tuple[str, bytes]], headers: Mapping[str, str]) -> dict[int, int]:
        """Return, once Kafka has every message, the last offset in each partition."""
        unsent = Counter(stream for stream, _ in messages)
        offsets: dict[int, int] = {}
        errors: list[object] = []

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error:
                errors.append(error.str())
                return
            unsent[(message.key() or b"").decode()] -= 1
            offsets[message.partition() or 0] = message.offset() or 0

        try:
            for stream, value in messages:
                if errors:
                    break
                self._produce(stream, value, dict(headers), delivered)
            self.producer.flush()
        except (KafkaException, SystemError) as error:  # The second wraps a fatal error.
            errors.append(error)
        if streams := sorted(+unsent):
            raise PublishError(
                f"{len(streams)} of {len(unsent)} streams, such as {streams[0]!r}, were not wholly "
                f"sent to {self.topic}: {errors[0] if errors else 'no answer'}; "
                "publish the frame again, since rows that name their round never count twice",
                streams,
            )
        return offsets

    def _produce(self, stream: str, value: bytes, headers: Any, delivered: Any) -> None:
        while True:
            try:
                self.producer.produce(
                    self.topic, value, stream.encode(), headers=headers, on_delivery=delivered
                )
            except BufferError:
                self.producer.poll(0.1)
            else:
                return


def _limit_of(config: Mapping[str, Any], topic: str, timeout: float) -> int:
    """Return the most bytes that a message may have, and see that the topic is there."""
    admin = AdminClient({**config, "allow.auto.create.topics": False})
    try:
        error = admin.list_topics(topic, timeout).topics[topic].error
    except KafkaException as failure:
        raise PublishError(
            f"nothing was sent, since Kafka does not answer at {config['bootstrap.servers']}: "
            f"{failure.args[0].str()}; check brokers= and kafka=",
            [],
        ) from None
    if error:
        raise PublishError(
            f"nothing was sent to {topic!r}: {error.str()}; "
            "start the operator, which creates it, or name its input with input=",
            [],
        )
    limit = int(config.get("message.max.bytes", USUAL_LIMIT))
    resource = ConfigResource("topic", topic)
    try:
        settings = admin.describe_configs([resource], request_timeout=timeout)[resource].result()
    except KafkaException:  # A producer need not be allowed to ask.
        return limit
    stated = settings.get("max.message.bytes")
    return min(limit, int(stated.value)) if stated else limit


def _encode(schema: bytes, rows: Rows) -> bytes:
    return b"".join((schema, rows.serialize().to_pybytes(), END_OF_STREAM))


def _split(rows: Rows, room: int) -> Iterator[bytes]:
    value = _encode(rows.schema.serialize().to_pybytes(), rows)
    if len(value) <= room:
        yield value
    elif rows.num_rows == 1:
        raise FrameError(
            f"one row takes {len(value)} bytes, and a message may have {room}; "
            "drop the columns that are not forecasts"
        )
    else:
        half = rows.num_rows // 2
        yield from _split(rows.slice(0, half), room)
        yield from _split(rows.slice(half), room)
