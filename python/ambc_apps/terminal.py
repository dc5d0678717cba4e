"""Bytes from outside, as text that cannot act on a terminal."""

from ambc._text import payload_text, printable

__all__ = ["payload_text", "printable"]
