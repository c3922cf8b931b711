"""Reads committed answers and dead letters from Kafka."""

import json
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import datetime
from typing import Any

import pyarrow as pa
from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from squintstream._errors import Error

# The operator ignores this header, and a dead letter keeps it.
REQUEST_HEADER = "squint-request"


def _consumer(config: Mapping[str, Any], group: str | None, **more: Any) -> Consumer:
    return Consumer(
        {
            **config,
            # The library wants a group's name even from a consumer that joins none.
            "group.id": group or f"squintstream-{uuid.uuid4()}",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            # Otherwise the answers of aborted transactions would be read too.
            "isolation.level": "read_committed",
            **more,
        }
    )


def read(
    config: Mapping[str, Any],
    topic: str,
    *,
    group: str | None,
    from_beginning: bool,
    wait: bool,
    timeout: float,
) -> Iterator[Message]:
    """Yield a topic's messages. A group's offset passes one when the next is asked for."""
    settings = {
        "auto.offset.reset": "earliest" if from_beginning else "latest",
        "enable.auto.commit": group is not None,
        "enable.partition.eof": not wait,
    }
    with closing(_consumer(config, group, **settings)) as consumer:
        unfinished = _partitions(consumer, topic, timeout)
        if group is None:
            start = OFFSET_BEGINNING if from_beginning else OFFSET_END
            consumer.assign([TopicPartition(topic, partition, start) for partition in unfinished])
        else:
            consumer.subscribe([topic])
        while unfinished:
            message = consumer.poll(1.0)
            if message is None:
                continue
            error = message.error()
            if error is None:
                yield message
                if group is not None:
                    consumer.store_offsets(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                unfinished.discard(message.partition() or 0)
            else:
                raise Error(f"{topic!r} cannot be read: {error.str()}")


def _partitions(consumer: Consumer, topic: str, timeout: float) -> set[int]:
    try:
        found = consumer.list_topics(topic, timeout).topics[topic]
    except KafkaException as error:
        raise Error(f"Kafka does not answer: {error.args[0].str()}; check brokers=") from None
    if found.error:
        raise Error(f"{topic!r} cannot be read: {found.error.str()}; check its name")
    return set(found.partitions)


def rows_of(message: Message) -> Iterator[dict[str, Any]]:
    """Yield an answer's rows. They have the same keys whether it is Arrow or JSON."""
    stream, value = (message.key() or b"").decode(), message.value()
    if value is None:
        yield {"stream": stream, "deleted": True}
        return
    rows: list[dict[str, Any]]
    if value[:1] in b"{[":
        rows = json.loads(value) if value[:1] == b"[" else [json.loads(value)]
        for row in rows:
            row["time"] = datetime.fromisoformat(row["time"]) if "time" in row else None
    else:
        rows = pa.ipc.open_stream(value).read_all().to_pylist()
        for row in rows:
            row["weights"] = dict(zip(row.pop("experts"), row["weights"], strict=True))
    for row in rows:
        yield {"stream": stream, "horizon": None, "quantile": None, **row}


def await_operator(
    config: Mapping[str, Any], app_id: str, topic: str, written: Mapping[int, int], timeout: float
) -> None:
    """Return once the operator's group has committed past these offsets."""
    deadline = time.monotonic() + timeout
    partitions = [TopicPartition(topic, partition) for partition in written]
    # This consumer only asks for the group's offsets. It never joins, and commits nothing.
    with closing(_consumer(config, app_id)) as consumer:
        while partitions:
            try:
                committed = consumer.committed(partitions, timeout)
            except KafkaException as error:
                raise Error(f"the offsets of {app_id!r}: {error.args[0].str()}") from None
            partitions = [at for at in committed if at.offset <= written[at.partition]]
            if partitions and time.monotonic() > deadline:
                raise Error(
                    f"the operator {app_id!r} has not yet read what was published; "
                    "give its --app-id as app_id=, or raise timeout="
                )
            time.sleep(0.05)


def letters_of(messages: Iterator[Message], request: str) -> pa.Table:
    """Return the dead letters that have this request's header."""
    rows = []
    for message in messages:
        pairs: Any = message.headers() or []
        headers = {key: (value or b"").decode(errors="replace") for key, value in pairs}
        if headers.get(REQUEST_HEADER) == request:
            stream = (message.key() or b"").decode()
            reason, detail = headers["squint.reason"], headers["squint.detail"]
            rows.append({"stream": stream, "reason": reason, "detail": detail})
    text = pa.string()
    return pa.Table.from_pylist(rows, pa.schema({"stream": text, "reason": text, "detail": text}))
