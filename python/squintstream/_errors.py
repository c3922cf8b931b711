"""The package's exceptions."""


class Error(Exception):
    """The base of them all. Its text has the cause and the remedy."""


class FrameError(Error, ValueError):
    """A frame cannot be published as it is. Nothing was sent."""


class PublishError(Error):
    """Kafka does not have all of a frame. `streams` lists those that it may lack rows of."""

    def __init__(self, message: str, streams: list[str]) -> None:
        super().__init__(message)
        self.streams = streams


class APIError(Error):
    """The API gave no answer. `cause` is one of its causes, such as "no_stream"."""

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message)
        self.cause = cause
