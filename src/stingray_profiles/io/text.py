"""The lines and header fields of text files."""

import gzip
import re
import zlib
from functools import lru_cache
from pathlib import Path

from .._base import InputError
from .._decoding import decode

MAX_TEXT = 2**31  # bytes, after decompression


def head(path: Path, size: int) -> bytes:
    """Return the first `size` bytes of a file, after decompression if it is gzipped."""
    with open(path, "rb") as file:
        start = file.read(2)
        if start != b"\x1f\x8b":
            return start + file.read(size - 2 if size < 2**20 else min(size - 2, path.stat().st_size))
    try:
        with gzip.open(path) as packed:
            pieces = iter(lambda: packed.read(min(size - packed.tell(), 2**24)), b"")
            return b"".join(pieces)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The gzip data are damaged or truncated: {error}") from None


def lines_of(path: Path, limit: int = MAX_TEXT) -> list[str]:
    """Return the lines of a text file, whichever line endings it uses."""
    raw = head(path, limit + 1)
    if len(raw) > limit:
        raise InputError(f"The file is beyond the limit of {limit:,} bytes for this kind of text.")
    text = decode(raw)
    if len(re.findall("[\0-\x08\ufffd]", text[:4096])) > 1 + len(text[:4096]) // 100:
        raise InputError("This is not text, nor a binary format that this package reads. Save text as UTF-8.")
    if "\0" in text:  # NUL padding is removed, but NULs before a digit or point become "?" so that the damage shows.
        text = re.sub("\0+(?![\\d.\0])", "", text).replace("\0", "?")
    return re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")


def header_fields(lines: list[str]) -> dict[str, str]:
    """Return the values on the ``name = value`` lines of a PRESTO header.

    Each key is the name in lower case, reduced to its letters, digits and primes, without any part in brackets.
    """
    fields: dict[str, str] = {}
    for text in lines:
        if found := _FIELD.match(text):
            fields.setdefault(_plain_name(found[1]), found[2].strip())
    return fields


@lru_cache(maxsize=256)
def _plain_name(name: str) -> str:
    return _NOT_NAME.sub("", name.lower())


_FIELD = re.compile(r"((?:\([^)]*\)|[^=(]++)*+)=(.*)")  # a name may have an = in brackets, as in (1=yes, 0=no)
_NOT_NAME = re.compile(r"\(.*?\)|[^a-z0-9']")
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,2})?(?=\s|$)")


def leading_number(value: str | None) -> str | None:
    """Return the text of the number at the start of a header value, or None for N/A or a damaged value."""
    found = _NUMBER.match(value or "")
    return found.group() if found else None
