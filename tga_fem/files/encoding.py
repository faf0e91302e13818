"""Decode text files however an editor saved them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, gives away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and data[:4].count(0) == 2:  # no mark, but two ASCII characters
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    r"""Text with plain newlines. What is not Unicode is taken as Windows-1252.

    >>> decode("é\r\n".encode("utf-16")), decode("é\r".encode("cp1252"))
    ('é\n', 'é\n')
    """
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
