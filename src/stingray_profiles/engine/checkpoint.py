"""Checkpoints, which save the state of an unfinished search in a small JSON file."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from os import PathLike
from pathlib import Path

import numpy as np

from .._atomic import atomic, require_writable
from .._base import Array, InputError, warn
from .outline import PIXELS
from .peaks import Peaks

FORMAT, VERSION = "stingray-profiles checkpoint", 3
_SECONDS_BETWEEN_WRITES = 1.0  # seconds between writes


@dataclass
class Scan:
    """The progress and results of one pass over the grid.

    Tiles finish nearly in order. So the finished ones are recorded as a number below which all are done (`done_below`)
    and a small set of later ones (`done`).
    """

    shape: tuple[int, int]
    done_below: int = 0
    done: set[int] = field(default_factory=set)
    peaks: Peaks = field(default_factory=Peaks.none)
    outline: Array = field(default_factory=lambda: np.zeros(PIXELS))  # the highest power in each pixel, or 0

    def add(self, number: int, peaks: Peaks) -> None:
        # Ctrl-C may land between any two of these lines; at worst the tile is then done again.
        self.peaks |= peaks[~np.isin(peaks.index, self.peaks.index)]
        self.done.add(number)
        while self.done_below in self.done:
            self.done_below += 1
            self.done.remove(self.done_below - 1)


class Checkpoint:
    """The passes of one search, stored by name. Without a path, they are kept only in memory.

    `data` and `grid` are the digests that identify the search.
    """

    def __init__(self, path: str | PathLike[str] | None = None, data: str = "", grid: str = "") -> None:
        self.path = None if path is None else require_writable(path, overwrite=True)
        self.identity = {"data": data, "grid": grid}
        self.scans: dict[str, Scan] = {}
        self._written = -np.inf
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._load()

    def _load(self) -> None:
        assert self.path is not None
        foreign = InputError(f"{self.path} is not a checkpoint, or is damaged. It was left as it is.")
        try:
            state = json.loads(self.path.read_bytes())
            if state["format"] != FORMAT:
                raise foreign
            if state["version"] > VERSION:
                raise InputError(
                    f"{self.path} is a checkpoint of the newer version {state['version']}. Upgrade stingray-profiles "
                    "to resume it."
                )
            if state["version"] < VERSION:  # Its passes may be of another grid, or against another noise.
                return set_aside(self.path)
            for part, what in (("data", "other data"), ("grid", "another grid, statistic or options")):
                if state[part] != self.identity[part]:
                    raise InputError(f"The checkpoint {self.path} belongs to a search of {what}. Use another path.")
            for name, scan in state["scans"].items():
                peaks = Peaks(np.array(scan["power"], float), np.array(scan["index"], np.int64), scan["dropped"])
                self.scans[name] = Scan((scan["rows"], scan["columns"]), scan["done_below"], set(scan["done"]), peaks)
                self.scans[name].outline[:] = scan["outline"]
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise foreign from None

    @property
    def first(self) -> Scan:
        """The first pass, which is of the data before any signal is subtracted."""
        return next(iter(self.scans.values()))

    def share_left(self, tiles: Callable[[tuple[int, int]], int]) -> float:
        """Return the fraction of the first pass that remains. `tiles` gives the number of tiles for a tile shape."""
        return 1 - (self.first.done_below + len(self.first.done)) / tiles(self.first.shape) if self.scans else 1.0

    def save(self, now: bool = False) -> None:
        if self.path is None or (not now and time.monotonic() < self._written + _SECONDS_BETWEEN_WRITES):
            return
        scans = {
            name: {
                "rows": scan.shape[0],
                "columns": scan.shape[1],
                "done_below": scan.done_below,
                "done": sorted(scan.done),
                "power": scan.peaks.power.tolist(),
                "index": scan.peaks.index.tolist(),
                "dropped": scan.peaks.dropped,
                "outline": scan.outline.round(1).tolist(),
            }
            for name, scan in self.scans.items()
        }
        with atomic(self.path, overwrite=True) as draft:
            draft.write_text(json.dumps({"format": FORMAT, "version": VERSION, **self.identity, "scans": scans}))
        self._written = time.monotonic()


def set_aside(path: Path) -> None:
    """Rename the checkpoint of an earlier release, so that the search can restart without overwriting it."""
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    kept = path.rename(next(name for name in names if not name.exists()))
    warn(
        f"The checkpoint {path} is from an earlier release, and cannot be resumed. "
        f"It is kept as {kept.name}, and the search begins again."
    )
