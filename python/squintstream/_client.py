"""The package's one class."""

import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from squintstream import _frames, _history, _topics
from squintstream._api import API
from squintstream._errors import PublishError
from squintstream._sending import Sender


class Client:
    """Publishes to one operator's input, and reads its answers. It is for one thread.

    `brokers` and `api` default to $SQUINT_BROKERS and $SQUINT_API, and then to this machine.
    `input` and `app_id` are as the operator's flags, and `token` is its API's.
    `kafka` goes to confluent-kafka as it is, for TLS, SASL and OAuth.
    `timeout` is how many seconds a call waits for Kafka, or for one stream's answer.
    """

    def __init__(
        self,
        brokers: str | None = None,
        input: str = "losses",
        *,
        api: str | None = None,
        token: str | None = None,
        app_id: str = "squint",
        kafka: Mapping[str, Any] | None = None,
        timeout: float = 60,
    ) -> None:
        brokers = brokers or os.environ.get("SQUINT_BROKERS") or "127.0.0.1:9092"
        errors_only = 3  # librdkafka would otherwise chat on standard error.
        self._config = {"bootstrap.servers": brokers, "log_level": errors_only, **(kafka or {})}
        self._input = input
        self._app_id = app_id
        self._timeout = timeout
        self._request = str(uuid.uuid4())  # marks this client's messages
        self._written: dict[int, int] = {}  # its last offset in each partition
        self._sender: Sender | None = None
        address = api or os.environ.get("SQUINT_API") or "127.0.0.1:8080"
        self._api = API(address, token, timeout, self._written)

    def publish(
        self,
        frame: Any,
        *,
        stream: str | Sequence[str] = (),
        key: str | None = None,
        time: str | None = None,
        round: str | None = None,
        issued: str | None = None,
        actual: str | None = None,
        model: str | None = None,
        value: str | None = None,
        horizon: str | None = None,
        quantile: str | None = None,
        algorithm: str | None = "rolling",
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """Send a pandas, polars or pyarrow frame of forecasts, of actuals or of both.

        It returns once Kafka has every row, and otherwise raises PublishError.

        The keywords from `stream` to `quantile` name the columns that do not have the usual
        names. `key` is the stream of a frame that has no such column. `settings`, such as
        {"intervals": "80,95"}, are for new streams. With `algorithm=None` the operator
        chooses, and the rows go in their own order, which suits losses.
        """
        roles = {
            "time": time,
            "round": round,
            "issued": issued,
            "actual": actual,
            "model": model,
            "forecast": value,
            "horizon": horizon,
            "quantile": quantile,
        }
        renames = {name: role for role, name in roles.items() if name is not None}
        keys = [stream] if isinstance(stream, str) else stream
        table = _frames.prepare(frame, key, keys, renames)

        asked = {"algorithm": algorithm} if algorithm else {}
        headers = {
            f"squint.{name.replace('_', '-')}": str(setting)
            for name, setting in {**asked, **(settings or {})}.items()
        }
        headers[_topics.REQUEST_HEADER] = self._request
        rolling = headers.get("squint.algorithm") == "rolling"
        if rolling:
            table = _history.in_known_order(table)
        streams = list(_frames.by_stream(table))

        try:
            sender = self._sender or Sender(self._config, self._input, self._timeout)
        except PublishError as error:
            error.streams = [name for name, _ in streams]
            raise
        messages = sender.encode(streams, headers, _history.with_leads if rolling else _as_it_is)
        self._sender = None  # It is kept only if it does not fail.
        self._written.update(sender.send(messages, headers))
        self._sender = sender

    def blends(self, streams: str | Iterable[str]) -> pa.Table:
        """Return the current blends, with a row for each open round and quantile.

        Like `weights` and `score`, it waits until the answer includes what this client
        has published. A point forecast's quantile is null.
        """
        return self._api.blends(_listed(streams))

    def weights(self, streams: str | Iterable[str]) -> pa.Table:
        """Return the weights, with a row for each model in each band and side, or lane."""
        return self._api.weights(_listed(streams))

    def score(self, streams: str | Iterable[str]) -> pa.Table:
        """Return the recent mean losses of the blend and its rivals, with a row for each band."""
        return self._api.score(_listed(streams))

    def follow(
        self,
        topic: str = "blends",
        *,
        group: str | None = None,
        from_beginning: bool = False,
        wait: bool = True,
    ) -> Iterator[dict[str, Any]]:
        """Yield the committed rows of the blends or the weights topic.

        With a `group`, it carries on where that left off, and after a crash may repeat the
        last few. Without one, `wait=False` stops at the topic's end.
        """
        if group is not None and not wait:
            raise ValueError("a group's member cannot tell the topic's end; drop group= or wait=")
        messages = _topics.read(
            self._config,
            topic,
            group=group,
            from_beginning=from_beginning,
            wait=wait,
            timeout=self._timeout,
        )
        return (row for message in messages for row in _topics.rows_of(message))

    def dead_letters(self) -> pa.Table:
        """Return what the operator refused of this client's messages: stream, reason, detail.

        It first waits until the operator has read them all.
        """
        _topics.await_operator(
            self._config, self._app_id, self._input, self._written, self._timeout
        )
        messages = _topics.read(
            self._config,
            f"{self._app_id}-dead-letters",
            group=None,
            from_beginning=True,
            wait=False,
            timeout=self._timeout,
        )
        return _topics.letters_of(messages, self._request)


def _as_it_is(rows: pa.RecordBatch) -> pa.RecordBatch:
    return rows


def _listed(streams: str | Iterable[str]) -> list[str]:
    """Take a column of ids too, which repeats them and need not hold text."""
    if isinstance(streams, str):
        return [streams]
    return list(dict.fromkeys(str(stream) for stream in streams))
