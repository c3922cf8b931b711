"""A table gives a rolling stream the same blends, whichever way it takes."""

import random

import pandas as pd
import pyarrow as pa
import pytest
from confluent_kafka import Producer

QUANTILES = [(), ("-lo-80", "-hi-80"), ("_ql0.1", "_ql0.9"), ("-q-10", "-q-90"), ("_p10", "_p90")]


def random_history(chance):
    """Return a frame like cross_validation's, whose last rounds have no actuals yet."""
    nights, horizons = chance.randint(3, 25), chance.randint(2, 9)
    models, suffixes = ["a", "b", "c"][: chance.randint(1, 3)], chance.choice(QUANTILES)
    truth = [100 + chance.gauss(0, 5) for _ in range(nights + horizons + 1)]
    rows = []
    for night in range(0, nights, chance.randint(1, 2)):
        for day in range(night + 1, night + horizons + 1):
            row = {"ds": day, "cutoff": night, "y": truth[day] if day < nights else None}
            for skill, model in enumerate(models, 1):
                if skill > 1 and night > 0 and chance.random() < 0.1:
                    continue
                row[model] = truth[day] + chance.gauss(skill, 3 * skill)
                for suffix, side in zip(suffixes, (-1, 1), strict=False):
                    row[model + suffix] = row[model] + side * chance.uniform(0, 9)
            rows.append(row)
    chance.shuffle(rows)
    frame = pd.DataFrame(rows).round(3)
    frame = frame[["ds", "cutoff", "y", *sorted(frame.columns.drop(["ds", "cutoff", "y"]))]]
    if chance.random() < 0.5:
        for column in ("ds", "cutoff"):
            frame[column] = pd.Timestamp("2026-01-01") + pd.to_timedelta(frame[column], "D")
    if chance.random() < 0.5:
        frame = frame.melt(["ds", "cutoff", "y"], var_name="model").dropna(subset="value")
    return frame


def as_it_happened(history):
    """Yield the frames that nightly jobs would have sent, apart from the package's own order."""
    actuals = history[["ds", "y"]].dropna().drop_duplicates().sort_values("ds")
    for cutoff, issue in history.groupby("cutoff"):
        known, actuals = actuals[actuals.ds <= cutoff], actuals[actuals.ds > cutoff]
        yield known
        yield issue.drop(columns="y").sort_values("ds", kind="stable")
    yield actuals


def arrow(frame):
    table, sink = pa.Table.from_pandas(frame), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def json(frame):
    return frame.to_json(orient="records", date_format="iso")


@pytest.mark.parametrize("seed", range(30))
def test_file_arrow_json_and_package_agree(operator, tmp_path, name, seed):
    history = random_history(random.Random(seed))

    history.assign(unique_id=f"{name} file").to_csv(tmp_path / "history.csv", index=False)
    operator.send(tmp_path / "history.csv", "--algorithm", "rolling")

    producer = Producer(
        {
            "bootstrap.servers": operator.brokers,
            "partitioner": "murmur2_random",
            "enable.idempotence": True,
        }
    )
    for encode in (arrow, json):
        key = f"{name} {encode.__name__}"
        for frame in as_it_happened(history):
            if len(frame):
                value = encode(frame.assign(unique_id=key))
                producer.produce(
                    operator.input, value, key, headers={"squint.algorithm": "rolling"}
                )
    assert producer.flush(60) == 0

    ways = [f"{name} {way}" for way in ("package", "file", "arrow", "json")]
    client = operator.client()
    client.publish(history.assign(unique_id=ways[0]))
    # The client waits only for its own messages, so it asks on each stream's partition.
    client.publish({"stream": ways, "actual": [None] * len(ways)})

    want, *others = (client.blends(way).to_pylist() for way in ways)
    assert want
    for way, got in zip(ways[1:], others, strict=True):
        assert [place(row) for row in got] == [place(row) for row in want], way
        forecasts = [row["forecast"] for row in want]
        assert [row["forecast"] for row in got] == pytest.approx(forecasts, rel=1e-12), way


def place(row):
    return row["round"], row["horizon"], row["quantile"]
