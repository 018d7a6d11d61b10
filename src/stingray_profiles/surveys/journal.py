"""This module keeps the checkpoint of a search of many sources: a header, then a JSON line per finished source."""

import hashlib
import io
import json
import os
import pickle
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TextIO

import numpy as np
from astropy.time import Time

from .._atomic import require_writable
from .._base import InputError, warn
from .._types import FilePath
from ..engine.checkpoint import set_aside

FORMAT, VERSION = "stingray-profiles journal", 2


class Entry(NamedTuple):
    """One source's best candidate, in SI units."""

    values: tuple[float, ...] = ()  # the frequency and any other trial parameters; empty if the search failed
    errors: tuple[float, ...] = ()
    power: float = np.nan
    nharm: int = 0
    logp: float = np.nan
    logp_white: float = np.nan
    confidence: float = np.nan
    epoch: str = ""
    warning: str = ""
    ephemeris: str = ""
    relation: str = ""
    rms: float = np.nan
    quality: float = np.inf
    problem: str = ""


# The keys are listed explicitly, so that renaming a field cannot change the file format.
_KEYS = (
    "values",
    "errors",
    "power",
    "nharm",
    "logp",
    "logp_white",
    "confidence",
    "epoch",
    "warning",
    "ephemeris",
    "relation",
    "rms",
    "quality",
)


class _ValuesOnly(pickle.Pickler):
    """A pickler that leaves out the padding bytes of long doubles, which hold whatever was in memory before."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "f" and value.dtype.itemsize > 8:
            high = np.asarray(value).astype(float)
            with np.errstate(invalid="ignore"):
                low = np.nan_to_num((np.asarray(value) - high).astype(float))
            return tuple, ([high, low, str(getattr(value, "unit", ""))],)
        return NotImplemented


def stamp_of(name: str, source: object) -> str:
    """Return a stamp that changes whenever the source does, so that a changed source is searched again."""
    if not isinstance(source, str | os.PathLike):
        _ValuesOnly(pickled := io.BytesIO()).dump(source)
        return f"{name} {hashlib.sha256(pickled.getbuffer()).hexdigest()[:16]}"
    status = os.stat(os.path.expanduser(source))
    return f"{name} {status.st_size} {status.st_mtime_ns}"


def digest_of(options: Mapping[str, object]) -> str:
    def plain(value: object) -> object:
        if isinstance(value, Time):
            return value.scale, plain(value.jd1), plain(value.jd2)
        if isinstance(value, list | tuple):
            return [type(value).__name__, *map(plain, value)]
        return str(getattr(value, "unit", "")), repr(np.asarray(value).tolist())

    given = [(name, plain(value)) for name, value in sorted(options.items()) if value is not None]
    return hashlib.sha256(repr(given).encode()).hexdigest()


class Journal:
    def __init__(self, file: TextIO, done: dict[str, Entry]) -> None:
        self.file, self.done = file, done

    def add(self, stamp: str, entry: Entry) -> None:
        if not entry.problem:  # A failure is not recorded, since its cause may be gone by the next run.
            keys = _KEYS if np.isfinite(entry.quality) else _KEYS[:-1]  # Only a broad peak has the last.
            self.file.write(json.dumps({"source": stamp} | dict(zip(keys, entry, strict=False))) + "\n")
            self.file.flush()


@contextmanager
def open_journal(path: FilePath, search: str, has_orbit: bool) -> Iterator[Journal]:
    """Open the journal of the search that has this digest, with the sources that it already holds.

    A journal of version 1 may hold a misread orbit. So if this search has an orbit and the digests differ, that journal
    is renamed and the search begins again.
    """
    target, done, whole, earlier, is_outdated = require_writable(path, overwrite=True), {}, 0, 0, False
    if target.exists() and target.stat().st_size:
        with target.open("rb") as file:
            try:
                heading = _checked(json.loads(file.readline()), target)
                is_outdated = heading["search"] != search
                if is_outdated and not (has_orbit and heading["version"] == 1):
                    raise InputError(
                        f"The checkpoint {target} belongs to a search with other options. Use another path."
                    )
                whole = file.tell()
                # A last line without a newline was cut off when the search was killed.
                for line in (line for line in file if line.endswith(b"\n")):
                    record, whole = json.loads(line), whole + len(line)
                    earlier += "relation" not in record
                    record = {"ephemeris": "", "relation": "", "quality": np.inf, "rms": np.nan} | record
                    done[record["source"]] = Entry(*(record[key] for key in _KEYS))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{target} is not a checkpoint of many sources, or is damaged. It was left as it is."
                ) from None
    if is_outdated:
        set_aside(target)
        done, whole = {}, 0
    elif earlier:
        warn(
            f"{earlier} of the sources in the checkpoint {target} were searched by an earlier release, which chose "
            "periods less well and did not mark those of instruments. Use another path to search them again."
        )
    with target.open("a", encoding="utf-8", newline="\n") as text:
        text.truncate(whole)
        if not whole:
            text.write(json.dumps({"format": FORMAT, "version": VERSION, "search": search}) + "\n")
            text.flush()
        yield Journal(text, done)


def _checked(heading: dict[str, Any], path: FilePath) -> dict[str, Any]:
    if heading["format"] != FORMAT:
        raise ValueError
    if heading["version"] > VERSION:
        raise InputError(f"{path} is a checkpoint of the newer version {heading['version']}. Upgrade.")
    return heading
