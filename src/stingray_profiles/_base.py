"""This module holds what every layer shares: the error and warning classes, the limits and a few types."""

import operator
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from numpy.typing import NDArray

from ._spelling import as_given, keyword

Array = NDArray[Any]
T = TypeVar("T")
R = TypeVar("R")
# A mapper runs a function over items and yields the results in order, either in threads or while checking for Ctrl-C.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

MAX_NBIN = 2**20
MAX_HARMONICS = 1000
MAX_TRIALS = 10**12
MAX_TEMPLATES = 10**6
MAX_SEGMENTS = 10**5
MAX_GROUPS = 1000
MAX_SIMULATIONS = 10**8

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the cause.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> try:
    ...     sp.Ephemeris(-1.0)
    ... except sp.InputError as error:
    ...     print(error)
    The frequency must be positive and finite, not -1.0.
    """


class NoEvents(InputError):
    """A file has no events, or none that pass the cuts. In a list of files it is skipped."""


class ProfilesWarning(UserWarning):
    """A result was computed, but something about the input may make it mislead.

    Examples
    --------
    >>> import warnings
    >>> import stingray_profiles as sp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sp.ProfilesWarning)  # stop a pipeline at any doubt
    ...     sp.BinnedPoissonProfile([1, 0, 2, 1, 0, 3]).z2n(1)
    Traceback (most recent call last):
    stingray_profiles.ProfilesWarning: With about 7 effective counts...
    """


# Tracebacks and warning filters should show the public names.
InputError.__module__ = ProfilesWarning.__module__ = "stingray_profiles"


_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this package's warnings in a list. Unlike `warnings.catch_warnings`, this is thread-safe."""
    token = _collected.set(found := list[str]())
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a warning that points at the user's own line, however deep in the package the cause was found."""
    if (found := _collected.get()) is not None:
        found.append(message)
        return
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ProfilesWarning, stacklevel=level)


def chunks(size: int, length: int) -> list[slice]:
    """Return slices that cover `size` items, with nearly equal lengths of at most `length`."""
    length = -(-size // max(-(-size // max(length, 1)), 1))
    return [slice(start, start + length) for start in range(0, size, max(length, 1))]


def whole_number(value: Any, name: str, limit: int, least: int = 1) -> int:
    """Return an option as an integer, after checking that it is a whole number from `least` to `limit`."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < least:
        raise InputError(f"{name} must be a positive whole number, at least {least}, not {as_given(value)}.")
    if number > limit:
        raise InputError(f"{keyword(name, number)} is beyond the limit of {limit:,}.")
    return number


def probability(value: float, name: str) -> float:
    """Return an option as a float, after checking that it lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {as_given(value)}.")
    return float(value)


def one_of(value: T, name: str, choices: tuple[T, ...]) -> T:
    """Return an option, after checking that it is one of the `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {as_given(value)}.")
    return value


def distinct(values: Array) -> Array:
    """Return a view of a broadcast array without its repeats, so that checking it reads each value once."""
    return values[tuple(slice(None if stride else 1) for stride in values.strides)]
