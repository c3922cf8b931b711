"""A whole nightly job with statsforecast: python nightly.py sales.csv [--backfill]

The CSV has the columns unique_id, ds and y, for every day so far. Pass --backfill on
the first night, so that the blend starts with weights that it has learned.
"""

import argparse

import pandas as pd  # type: ignore[import-untyped]
import squintstream
from statsforecast import StatsForecast, models  # type: ignore[import-untyped]

HORIZON = 14

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sales")
parser.add_argument("--backfill", action="store_true")
args = parser.parse_args()

sales = pd.read_csv(args.sales, parse_dates=["ds"])[["unique_id", "ds", "y"]]
forecaster = StatsForecast(
    [models.Naive(), models.SeasonalNaive(7), models.HistoricAverage()], freq="D"
)
client = squintstream.Client()

if args.backfill:
    # All the models go in one frame, since a round takes no forecast after its actual.
    history = forecaster.cross_validation(df=sales, h=HORIZON, n_windows=30, level=[80])
    client.publish(history)
else:
    client.publish(sales[sales.ds == sales.ds.max()])  # today's actuals
client.publish(forecaster.forecast(df=sales, h=HORIZON, level=[80]))

for letter in client.dead_letters().to_pylist():
    print("Refused:", letter)
blends = client.blends(sales.unique_id).to_pandas()
print(blends[["stream", "time", "quantile", "forecast"]].to_csv(index=False), end="")
