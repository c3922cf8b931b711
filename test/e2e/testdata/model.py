"""Publish one model's forecasts to live streams: python model.py NAME < forecasts.csv

The CSV has the columns stream, round and forecast, and may have horizon and
quantile. Neighbouring rows of one stream and round become one Kafka message.
"""

import csv
import itertools
import sys

from producer import Sender, arguments


def to_row(model: str, line: dict[str, str]) -> dict[str, float | None]:
    """Return a row in which the forecast has the model's name as its column."""
    return {
        "round": int(line["round"]),
        "horizon": int(line["horizon"]) if line.get("horizon") else None,
        "quantile": float(line["quantile"]) if line.get("quantile") else None,
        model: float(line["forecast"]),
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("name", help="the model's name among the stream's experts")
    args = parser.parse_args()

    sender = Sender(args.brokers, args.topic)
    lines = csv.DictReader(sys.stdin)
    for (stream, _), lanes in itertools.groupby(lines, lambda at: (at["stream"], at["round"])):
        sender.send(stream, [to_row(args.name, line) for line in lanes])
    sender.flush()


if __name__ == "__main__":
    main()
