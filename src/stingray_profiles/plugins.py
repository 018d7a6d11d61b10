"""Statistics and readers from other packages, loaded when first needed."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from os import PathLike
from typing import Any, Protocol

from ._base import InputError, warn
from .profiles import Profile
from .stats.result import Result

_STATISTICS, _READERS = "stingray_profiles.statistics", "stingray_profiles.readers"


class Statistic(Protocol):
    """What an entry point of the group ``stingray_profiles.statistics`` names.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> class Rayleigh:
    ...     def evaluate(self, profile, **options):
    ...         return profile.z2n(1)
    >>> Rayleigh().evaluate(sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0)).value
    18.0
    """

    def evaluate(self, profile: Profile, **options: Any) -> Result:
        """Test one profile. Larger values must mean stronger pulsations."""


class Reader(Protocol):
    """What an entry point of the group ``stingray_profiles.readers`` names.

    Examples
    --------
    >>> import numpy as np
    >>> class Arrivals:
    ...     def identify(self, path):
    ...         return str(path).endswith(".npy")
    ...     def read(self, path, **options):
    ...         return np.load(path)
    >>> Arrivals().identify("photons.npy")
    True
    """

    def identify(self, path: str | PathLike[str]) -> bool:
        """Whether the file is in this format."""

    def read(self, path: str | PathLike[str], **options: Any) -> Any:
        """A profile, or anything that counts as `data`."""


@dataclass(frozen=True)
class _Method:
    name: str

    def evaluate(self, profile: Profile, **options: Any) -> Result:
        return getattr(profile, self.name)(**options)


_BUILT_IN: dict[str, Statistic] = {"h": _Method("htest"), "z2n": _Method("z2n"), "ef": _Method("ef")}


@cache
def _offered(group: str) -> dict[str, Any]:
    return {point.name: point for point in entry_points(group=group)}


@cache
def _load(group: str, name: str) -> Any:
    """The plugin, or None after one warning if it is broken."""
    try:
        plugin = _offered(group)[name].load()
        plugin = plugin() if isinstance(plugin, type) else plugin
        for method in ("evaluate",) if group == _STATISTICS else ("identify", "read"):
            if not callable(getattr(plugin, method, None)):
                raise TypeError(f"it has no {method}()")
    except (Exception, SystemExit) as error:
        _report(name, error)
        return None
    return plugin


def _report(name: str, error: BaseException) -> None:
    warn(f"The plugin {name!r} is broken and was skipped: {type(error).__name__}: {error}")


def statistic(name: str) -> Statistic:
    """The built-in or plugin statistic of this name."""
    found = _BUILT_IN.get(name) or (_load(_STATISTICS, name) if name in _offered(_STATISTICS) else None)
    if found is None:
        names = [each for each in (*_BUILT_IN, *_offered(_STATISTICS)) if each != name]
        raise InputError(f"There is no working statistic {name!r}. The choices are {', '.join(map(repr, names))}.")
    return found


@cache
def readers() -> dict[str, Reader]:
    """The plugins' readers that work, by name."""
    return {name: reader for name in _offered(_READERS) if (reader := _load(_READERS, name)) is not None}


def reader_of(path: str | PathLike[str]) -> Reader | None:
    """The first plugin that claims a file."""
    for name, reader in list(readers().items()):
        try:
            if reader.identify(path):
                return reader
        except Exception as error:
            del readers()[name]
            _report(name, error)
    return None
