"""Publish what really happened to live streams: python actuals.py < actuals.csv

The CSV has the columns stream, round and actual. One actual closes its round
for every model, horizon and quantile.
"""

import csv
import sys

from producer import Sender, arguments


def main() -> None:
    args = arguments(__doc__).parse_args()
    sender = Sender(args.brokers, args.topic)
    for line in csv.DictReader(sys.stdin):
        round_number, actual = int(line["round"]), float(line["actual"])
        sender.send(line["stream"], [{"round": round_number, "actual": actual}])
    sender.flush()


if __name__ == "__main__":
    main()
