"""Time the publishing of one night: make bench-python

It needs a broker at $SQUINT_TEST_BROKERS, and leaves a topic there.
"""

import os
import time
import uuid

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
import squintstream
from confluent_kafka.admin import AdminClient, NewTopic  # type: ignore[attr-defined]

SERIES, HORIZONS, MODELS = 30_000, 28, 6
TARGET_SECONDS = 15


def night() -> "pd.DataFrame":
    """Return a frame like that of statsforecast's predict, with 80% intervals."""
    random = np.random.default_rng(1)
    columns = {
        "unique_id": np.repeat([f"store{i % 10}/item{i}" for i in range(SERIES)], HORIZONS),
        "ds": np.tile(pd.date_range("2026-01-01", periods=HORIZONS), SERIES),
    }
    for model in range(MODELS):
        for suffix in ("", "-lo-80", "-hi-80"):
            columns[f"Model{model}{suffix}"] = random.gamma(2, 5, SERIES * HORIZONS)
    return pd.DataFrame(columns)


def main() -> None:
    brokers, topic = os.environ["SQUINT_TEST_BROKERS"], f"night-{uuid.uuid4()}"
    admin = AdminClient({"bootstrap.servers": brokers})
    admin.create_topics([NewTopic(topic, 12)])[topic].result()
    frame = night()

    cpu, wall = time.process_time(), time.monotonic()  # The first counts every thread.
    squintstream.Client(brokers, topic).publish(frame)
    cpu, wall = time.process_time() - cpu, time.monotonic() - wall

    verdict = "met" if cpu < TARGET_SECONDS else "missed"
    print(f"{SERIES} series, {HORIZONS} horizons, {MODELS} models with intervals:")
    print(f"{wall:.1f} s, and {cpu:.1f} s of CPU time (target: {TARGET_SECONDS} s, {verdict})")


if __name__ == "__main__":
    main()
