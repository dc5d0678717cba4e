"""From a radio's samples to the clean slots that the estimators assume."""

from ambc.reader.settings import ReaderSettings

__all__ = ["ReaderSettings"]
