"""The ZeroMQ tap: what a running reader publishes, and how to receive and save it."""

from ambc.tap.log import LogWriter, read_log
from ambc.tap.message import TOPICS, Message
from ambc.tap.publisher import Publisher
from ambc.tap.subscriber import Subscriber

__all__ = ["TOPICS", "LogWriter", "Message", "Publisher", "Subscriber", "read_log"]
