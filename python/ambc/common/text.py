"""Values and bytes from outside, as text that cannot act on a terminal or a window."""

from typing import Any


def payload_text(data: bytes) -> str:
    r"""One line that shows `data`: printable UTF-8 as it is, and every other byte as \xNN.

    A backslash is doubled, so different payloads never look the same. With Rich, wrap the result
    in `rich.text.Text`, or its brackets are read as markup.
    """
    return "".join(map(_character, bytes(data).decode("utf-8", "surrogateescape")))


def _character(character: str) -> str:
    if character == "\\":
        return "\\\\"
    if character.isprintable():
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode("utf-8", "surrogateescape"))


def printable(text: str) -> str:
    """`text` with its control characters escaped, for messages that quote names from outside."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def setting_text(value: Any) -> str:
    """A setting's value as a flag would give it."""
    if isinstance(value, tuple):
        return ",".join(map(setting_text, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return (
        "auto" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )
