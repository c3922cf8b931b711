"""Publish a good frame and a bad one, and print the refusals and the blends.

Usage: log_in.py STREAM SETTINGS

SETTINGS is JSON for confluent-kafka. Its "oauth_cb" is the token for the callback to give.
"""

import json
import sys
import time

import squintstream

stream, settings = sys.argv[1], json.loads(sys.argv[2])
if token := settings.get("oauth_cb"):
    settings["oauth_cb"] = lambda _: (token, time.time() + 3000)

client = squintstream.Client(settings.pop("bootstrap.servers"), kafka=settings)
client.publish({"round": [1], "a": [10.0], "b": [20.0]}, key=stream)
client.publish({"a": [10.0]}, key=stream)

reasons = client.dead_letters()["reason"].to_pylist()
rows = client.follow(from_beginning=True, wait=False)
print(reasons, [row["forecast"] for row in rows if row["stream"] == stream])
