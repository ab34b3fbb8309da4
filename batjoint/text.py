"""Decoding text files as editors and spreadsheets save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes give away: a byte-order mark, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain newlines, and whether its encoding is certain.

    A file that is not Unicode does not say which code page it uses. It is read as Windows-1252, which
    keeps numbers and ASCII names right whatever the page; a caller that stores other letters should warn.
    """
    try:
        text, certain = data.decode(marked_encoding(data) or "utf-8"), True
    except UnicodeDecodeError:
        text, certain = data.decode("cp1252", errors="replace"), False
    return text.replace("\r\n", "\n").replace("\r", "\n"), certain


def encoding_of(head: bytes) -> tuple[str, bool]:
    """The encoding in which to open a file that starts with these bytes, and whether it is certain."""
    if marked := marked_encoding(head):
        return marked, True
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)  # the bytes may stop inside a letter
    except UnicodeDecodeError:
        return "cp1252", False
    return "utf-8", True
