"""The ZeroMQ tap: what a running reader publishes, and how to receive and save it."""

from ambc.tap._log import LogWriter, read_log
from ambc.tap._message import TOPICS, Message
from ambc.tap._publisher import Publisher
from ambc.tap._subscriber import Subscriber

__all__ = ["TOPICS", "LogWriter", "Message", "Publisher", "Subscriber", "read_log"]
