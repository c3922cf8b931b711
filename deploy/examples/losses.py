"""Send losses, and print the weights that follow: python losses.py losses.csv

The CSV has the columns stream and round, and one more for each model. An empty
cell is a model that is asleep.
"""

import sys

import squintstream
from pyarrow import csv

losses = csv.read_csv(sys.argv[1])
client = squintstream.Client()
client.publish(losses, algorithm=None)
for row in client.weights(map(str, losses["stream"].to_pylist())).to_pylist():
    print(row["stream"], row["model"], row["weight"])
