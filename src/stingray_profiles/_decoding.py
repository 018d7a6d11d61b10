"""This module decodes text files, and undoes the typography of editors and spreadsheets."""

import json

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b", "")
)


def decode(raw: bytes) -> str:
    """Return the bytes as text, with typographic dashes, spaces and quotes replaced by plain ones.

    The text is in UTF-8, UTF-16 or UTF-32. Any other byte, such as an accent of a Windows code page, becomes U+FFFD.
    """
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    return (text if text.isascii() else text.translate(_PLAIN)).rstrip("\x1a\0")
