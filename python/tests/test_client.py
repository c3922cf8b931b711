import datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import squintstream

INPUTS = Path(__file__).parents[2] / "cmd/squint/testdata/inputs"
DAYS = [datetime.datetime(2026, 3, day) for day in (2, 3)]


def night(name):
    return {"unique_id": [name, name], "ds": DAYS, "arima": [10.0, 12.0], "ets": [20.0, 22.0]}


def forecasts(client, name):
    return [row["forecast"] for row in client.blends(name).to_pylist()]


FRAMES = {
    "pandas": pd.DataFrame,
    "pandas with an index": lambda d: pd.DataFrame(d).set_index(["unique_id", "ds"]),
    "pandas with row numbers": lambda d: pd.DataFrame(d, index=pd.Index([7, 900], name="row")),
    "pandas with categories": lambda d: pd.DataFrame(d).astype({"unique_id": "category"}),
    "pandas with dates as text": lambda d: pd.DataFrame(d).astype({"ds": str}),
    "long pandas": lambda d: pd.DataFrame(d).melt(["unique_id", "ds"], var_name="model"),
    "polars": pl.DataFrame,
    "long polars with categories": lambda d: (
        pl.DataFrame(d)
        .unpivot(index=["unique_id", "ds"], variable_name="model")
        .cast({"unique_id": pl.Categorical, "model": pl.Categorical})
    ),
    "pyarrow": pa.table,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_frame_gives_one_blend(operator, name, kind):
    client = operator.client()
    client.publish(FRAMES[kind](night(name)))
    rows = client.blends(name).to_pylist()
    assert [(r["time"].day, r["horizon"], r["forecast"]) for r in rows] == [(2, 1, 15), (3, 2, 17)]


def test_keywords_name_the_columns(operator, name):
    client = operator.client()
    frame = {"store": [name] * 2, "item": [7, 7], "day": [1, 1], "team": ["a", "b"], "f": [10, 20]}
    client.publish(frame, stream=["store", "item"], round="day", model="team", value="f")
    stream = name.replace("/", "\\/") + "/7"
    assert forecasts(client, stream) == [15]

    client.publish({"day": [1], "sold": [11]}, key=stream, round="day", actual="sold")
    assert forecasts(client, stream) == []
    weights = {row["model"]: row["weight"] for row in client.weights([stream]).to_pylist()}
    assert weights["a"] > weights["b"]
    (band,) = client.score(stream).to_pylist()
    assert (band["blend"], dict(band["models"])) == (16, {"a": 1, "b": 81})


def test_a_history_teaches_the_next_prediction(operator):
    client = operator.client()
    client.publish(pd.read_csv(INPUTS / "history.csv"))
    client.publish(pd.read_csv(INPUTS / "predict.csv"))
    blends = {row["quantile"]: row["forecast"] for row in client.blends("w").to_pylist()}
    assert blends[None] == pytest.approx(100.7, abs=0.1)
    assert blends.keys() == {None, 0.1, 0.9}
    assert client.dead_letters().num_rows == 0


def test_the_operator_ignores_a_model_and_its_intervals(start, name):
    client = start("--ignore", "ets,price").client()
    client.publish({**night(name), "ets-lo-80": [15.0, 17.0], "price": [3.5, 3.5]})
    assert forecasts(client, name) == [10, 12]


def test_a_live_stream_that_gets_a_frame_logs_once_and_its_remedy_works(start, name, capfd):
    client = start("--open-rounds", "5").client()
    frame = {"round": [1], "a": [10.0], "a-lo-80": [6.0]}
    for stream in (f"{name} 1", f"{name} 2"):
        client.publish(frame, key=stream, algorithm=None)
        assert forecasts(client, stream) == [8]
    log = capfd.readouterr().err
    assert log.count("looks like a forecaster's frame") == 1
    assert "use the algorithm rolling" in log

    client.publish(frame, key=name, algorithm="rolling")
    assert forecasts(client, name) == [10, 6]


def test_a_client_sees_only_its_own_dead_letters(operator, name):
    mine, other = operator.client(), operator.client()
    other.publish({"round": [1], "a": [1.0]}, key=name)
    other.publish({"a": [1.0]}, key=name)
    mine.publish({"round": [1], "model": ["a"], "forecast": [1], "error": [0]}, key=name)
    (letter,) = mine.dead_letters().to_pylist()
    assert (letter["stream"], letter["reason"]) == (name, "bad_schema")
    assert other.dead_letters()["reason"].to_pylist() == ["bad_value"]


@pytest.mark.parametrize("answers", ["arrow", "json"])
def test_follow_reads_both_formats(start, name, answers):
    operator = start("--output-format", answers)
    client = operator.client()
    client.publish(night(name))
    client.blends(name)
    rows = list(client.follow(operator.blends, from_beginning=True, wait=False))
    assert [(r["stream"], r["time"].day, r["quantile"], r["forecast"]) for r in rows] == [
        (name, 2, None, 15),
        (name, 3, None, 17),
    ]
    assert rows[0]["weights"] == {"arima": 0.5, "ets": 0.5}
    assert next(client.follow(operator.blends, group=name, from_beginning=True)) == rows[0]


def test_an_issue_above_the_topics_limit_keeps_its_leads(start, name):
    operator = start("--topic-config", "input:max.message.bytes=4000")
    client = operator.client()
    rounds = list(range(1, 401))
    client.publish({"round": rounds, "a": [n / 7 for n in rounds]}, key=name)
    assert client.blends(name)["horizon"].to_pylist() == rounds

    wide = {"round": [1], "a": [1.0], "remark": ["x" * 5000]}
    with pytest.raises(squintstream.FrameError, match="drop the columns"):
        client.publish(wide, key=name)
    del wide["remark"]
    client.publish(wide, key=name)
    assert forecasts(client, name)[0] == 1


def test_publish_says_what_was_not_sent(start, name):
    operator = start(embedded=True)
    with pytest.raises(squintstream.PublishError, match="input=") as failure:
        operator.client(input="misspelt").publish(night(name))
    assert failure.value.streams == [name]

    client = operator.client(timeout=3)
    client.publish(night(name))
    operator.process.kill()
    operator.process.wait()
    for cause in ("were not wholly sent", "does not answer"):
        with pytest.raises(squintstream.PublishError, match=cause) as failure:
            client.publish({"stream": ["a", "b"], "round": [1, 1], "m": [1, 2]})
        assert failure.value.streams == ["a", "b"]


def test_publishing_again_changes_nothing(operator, name):
    client = operator.client()
    history = pd.read_csv(INPUTS / "history.csv").assign(unique_id=name)
    client.publish(history)
    once = client.weights(name)
    client.publish(history)
    assert client.weights(name) == once


def test_the_api_takes_its_token(start, name, tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef0123456789abcdef\n")
    operator = start("--api-token-file", tmp_path / "token")
    with pytest.raises(squintstream.APIError) as failure:
        operator.client().blends(name)
    assert failure.value.cause == "unauthorized"
    with pytest.raises(squintstream.APIError) as failure:
        operator.client(token=(tmp_path / "token").read_text()).blends(name)
    assert failure.value.cause == "no_stream"


def test_kafka_settings_pass_through(operator, name):
    client = operator.client(kafka={"security.protocol": "ssl", "log_level": 0}, timeout=1)
    with pytest.raises(squintstream.PublishError, match="does not answer"):
        client.publish(night(name))  # The broker speaks no TLS.


HISTORY = {"round": [2, 2], "issued": [0, 1], "actual": [5, 5], "a": [4, 6]}
MISTAKES = [
    # The frame, its keywords, the error's remedy, and the frame and keywords that follow it.
    ({"round": [1], "a": [1]}, {}, "key=", {}, {"key": "k1"}),
    ({"stream": ["k2"], "round": [1], "a": [1]}, {"key": "k"}, "drop key=", {}, {"key": None}),
    ({"stream": [None], "round": [1], "a": [1]}, {}, "fill it in", {"stream": ["k3"]}, {}),
    ({"stream": ["k" * 257], "round": [1], "a": [1]}, {}, "shorten", {"stream": ["k4"]}, {}),
    ({"stream": ["k11"]}, {}, "add forecasts", {"round": [1], "a": [1]}, {}),
    ({"day": [1], "a": [1]}, {"key": "k5", "round": "dya"}, "'day'", {}, {"round": "day"}),
    ({"day": [1], "a": [1], "y": [1]}, {"key": "k6"}, "round=", {}, {"round": "day"}),
    ({**HISTORY, "actual": [5, 6]}, {"key": "k7"}, "keep one", {"actual": [5, 5]}, {}),
    ({**HISTORY, "issued": DAYS}, {"key": "k8"}, "both times or rounds", {"issued": [0, 1]}, {}),
    ({**HISTORY, "round": [2.5, 2.5]}, {"key": "k9"}, "convert it", {"round": [2, 2]}, {}),
    (
        {"round": [2], "horizon": [1], "made": [1], "y": [5], "a": [4]},
        {"key": "k10"},
        "issued=",
        {},
        {"issued": "made"},
    ),
]


@pytest.mark.parametrize(("frame", "keywords", "remedy", "columns", "advised"), MISTAKES)
def test_each_refusals_remedy_works(operator, frame, keywords, remedy, columns, advised):
    client = operator.client()
    with pytest.raises(squintstream.FrameError, match=remedy):
        client.publish(frame, **keywords)
    client.publish({**frame, **columns}, **{**keywords, **advised})
    assert client.dead_letters().to_pylist() == []
