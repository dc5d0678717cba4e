"""The way from samples to packets: the stages, and `Reader`, which runs them in order."""

from ambc.reader.settings import ReaderSettings

__all__ = ["ReaderSettings"]
