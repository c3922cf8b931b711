"""Publish a month of nights from a good model and a poor one, and check the blends.

The arguments are the operator's application id, its input and its blends topic.
"""

import sys
from datetime import date, timedelta

import pyarrow as pa
import squintstream

app_id, input_topic, blends_topic = sys.argv[1:]
client = squintstream.Client(input=input_topic, app_id=app_id, token="sesame")
SHOPS = {"north": 100, "south": 5000}
NIGHTS = 30
FIRST_DAY = date(2026, 1, 1)


def sales(shop, day):
    return SHOPS[shop] * (1 + day % 7 / 10)


def row(shop, day, **columns):
    return {"unique_id": shop, "ds": FIRST_DAY + timedelta(day), **columns}


for night in range(NIGHTS):
    actuals = [row(shop, night, y=sales(shop, night)) for shop in SHOPS]
    client.publish(pa.Table.from_pylist(actuals))
    for model, factor in {"good": 1 + (night % 3 - 1) / 100, "poor": 1.2}.items():
        forecasts = [
            row(shop, day, **{model: factor * sales(shop, day)})
            for shop in SHOPS
            for day in range(night + 1, night + 4)
        ]
        client.publish(pa.Table.from_pylist(forecasts))

assert client.dead_letters().num_rows == 0, client.dead_letters()
blends = client.blends(SHOPS).to_pylist()
points = [blend for blend in blends if blend["quantile"] is None]
assert len(points) == 3 * len(SHOPS), points
assert {blend["quantile"] for blend in blends} == {None, 0.1, 0.9}, blends

# The plain average would be a tenth too high.
for blend in points:
    day = (blend["time"].date() - FIRST_DAY).days
    assert abs(blend["forecast"] / sales(blend["stream"], day) - 1) < 0.03, blend

published = {
    (blend["stream"], blend["round"], blend.get("quantile")): blend["forecast"]
    for blend in client.follow(blends_topic, from_beginning=True, wait=False)
}
for blend in blends:
    assert published[blend["stream"], blend["round"], blend["quantile"]] == blend["forecast"], blend

print(squintstream.__file__)
