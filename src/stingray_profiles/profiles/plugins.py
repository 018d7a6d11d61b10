"""This module looks up statistics by name, both the built-in ones and those of other packages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from .._base import InputError
from .._entry_points import load, offered
from .._spelling import as_given
from ..stats.result import Result

if TYPE_CHECKING:
    from .base import Profile

_GROUP = "stingray_profiles.statistics"


class Statistic(Protocol):
    """The interface of a statistic that is registered in the entry-point group ``stingray_profiles.statistics``.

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


@dataclass(frozen=True)
class _Method:
    name: str

    def evaluate(self, profile: Profile, **options: Any) -> Result:
        return getattr(profile, self.name)(**options)


_BUILT_IN: dict[str, Statistic] = {"h": _Method("htest"), "z2n": _Method("z2n"), "ef": _Method("ef")}


def statistic(name: str) -> Statistic:
    """Return the built-in or plugin statistic of this name."""
    found = _BUILT_IN.get(name) or (load(_GROUP, name, ("evaluate",)) if name in offered(_GROUP) else None)
    if found is None:
        names = [each for each in (*_BUILT_IN, *offered(_GROUP)) if each != name]
        raise InputError(
            f"There is no working statistic {as_given(name)}. The choices are {', '.join(map(repr, names))}."
        )
    return found
