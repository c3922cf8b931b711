"""Reads the operator's HTTP API, and makes tables of its answers."""

import http.client
import json
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import datetime
from typing import Any
from urllib.parse import quote, urlsplit

import pyarrow as pa

from squintstream._errors import APIError

NAMES = pa.list_(pa.string())
BY_MODEL = pa.map_(pa.string(), pa.float64())


def _schema(**fields: Any) -> pa.Schema:
    return pa.schema({"stream": pa.string(), **fields})


BLENDS = _schema(
    round=pa.int64(),
    time=pa.timestamp("us", "UTC"),
    horizon=pa.int64(),
    quantile=pa.float64(),
    forecast=pa.float64(),
    waiting=NAMES,
    set_aside=NAMES,
    weights=BY_MODEL,
    values=BY_MODEL,
)
WEIGHTS = _schema(
    horizon=pa.int64(),
    quantile=pa.float64(),
    model=pa.string(),
    weight=pa.float64(),
    median=pa.float64(),
)
SCORE = _schema(
    from_lead=pa.int64(),
    to_lead=pa.int64(),
    quantiles=pa.bool_(),
    rounds=pa.float64(),
    blend=pa.float64(),
    average=pa.float64(),
    median=pa.float64(),
    models=BY_MODEL,
    coverage=pa.map_(pa.float64(), pa.float64()),
)


class API:
    """Asks for streams. `written` has the last offset of each partition that it must see."""

    def __init__(
        self, address: str, token: str | None, timeout: float, written: Mapping[int, int]
    ) -> None:
        self.url = urlsplit(address if "://" in address else f"http://{address}")
        self.headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.timeout = timeout
        self.written = written

    def blends(self, streams: Iterable[str]) -> pa.Table:
        rows = [blend for answer in self._ask("blends", streams) for blend in answer]
        for row in rows:
            row["time"] = datetime.fromisoformat(row["time"]) if "time" in row else None
        return pa.Table.from_pylist(rows, BLENDS)

    def weights(self, streams: Iterable[str]) -> pa.Table:
        rows = [
            {**lane, "stream": answer["stream"], "model": model, "weight": weight}
            for answer in self._ask("weights", streams)
            for lane in answer.get("lanes") or [answer]
            for model, weight in lane.get("weights", {}).items()
        ]
        return pa.Table.from_pylist(rows, WEIGHTS)

    def score(self, streams: Iterable[str]) -> pa.Table:
        rows = [
            {
                **band,
                "stream": answer["stream"],
                "models": {name: model["loss"] for name, model in band["models"].items()},
                "coverage": {each["level"]: each["coverage"] for each in band["intervals"]},
            }
            for answer in self._ask("score", streams)
            for band in answer["bands"]
        ]
        return pa.Table.from_pylist(rows, SCORE)

    def _ask(self, route: str, streams: Iterable[str]) -> Iterator[Any]:
        secure = self.url.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        with closing(connect(self.url.netloc, timeout=self.timeout)) as connection:
            for stream in streams:
                path = f"{self.url.path.rstrip('/')}/v1/{route}?stream={quote(stream, safe='')}"
                yield self._await(connection, path)

    def _await(self, connection: http.client.HTTPConnection, path: str) -> Any:
        deadline = time.monotonic() + self.timeout
        pause = 0.02
        while True:
            try:
                return self._get(connection, path)
            except APIError as error:
                # A stream that was just published to may be yet to begin.
                is_new = error.cause == "no_stream" and self.written
                passes = error.cause in ("busy", "unavailable") or is_new
                if not passes or time.monotonic() + pause > deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 1)

    def _get(self, connection: http.client.HTTPConnection, path: str) -> Any:
        try:
            connection.request("GET", path, headers=self.headers)
            response = connection.getresponse()
            answer = json.loads(response.read())
        except (OSError, http.client.HTTPException, ValueError) as error:
            connection.close()
            raise APIError(
                f"no API answers at {self.url.netloc} ({error}); "
                "run the operator with --api, and give its address as api=",
                "unavailable",
            ) from None
        if response.status != http.HTTPStatus.OK:
            cause = answer.get("cause", "unavailable")
            detail = answer.get("detail", response.reason)
            if cause == "no_stream" and self.written:
                detail += ". If you published to it, dead_letters() says why it was refused"
            raise APIError(detail, cause)
        partition = int(response.headers["Squint-Partition"])
        if int(response.headers["Squint-Offset"]) <= self.written.get(partition, -1):
            raise APIError(
                "the operator has not yet read what was published; raise timeout=", "unavailable"
            )
        return answer
