"""Publish forecasts to squintstream, and read their blends.

client = squintstream.Client(brokers="kafka:9092", input="losses")
client.publish(forecasts)
client.blends("store1/item7")
"""

from squintstream._client import Client
from squintstream._errors import APIError, Error, FrameError, PublishError

__all__ = ["APIError", "Client", "Error", "FrameError", "PublishError"]
