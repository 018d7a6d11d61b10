"""How a message counts things, and names an option: as a keyword in Python, and as a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import SupportsInt

import numpy as np

_SAME_NAME = (
    "band channels clock_file dead_time energy epoch error fddot fdot flux flux_unit groups max_pvalue nbin nharm "
    "noise nsim orbit_file position segment_size shortest site star statistic time time_unit weights"
)
FLAGS = {name: f"--{name.replace('_', '-')}" for name in _SAME_NAME.split()} | {"quality": "--keep-flagged"}

IN_COMMAND: ContextVar[bool] = ContextVar("in_command", default=False)


@contextmanager
def spelled_for_the_command(is_command: bool = True) -> Iterator[None]:
    """Make the messages that arise in this context name flags, and not keywords."""
    token = IN_COMMAND.set(is_command)
    try:
        yield
    finally:
        IN_COMMAND.reset(token)


def either(in_python: str, in_command: str) -> str:
    """Return whichever of two texts suits the way in which the package is being used."""
    return in_command if IN_COMMAND.get() else in_python


def named(keyword: str) -> str:
    """Return the bare name of a keyword, or its flag."""
    return either(keyword, FLAGS.get(keyword, keyword))


def keyword(name: str, value: object = None) -> str:
    """Return an option as the user would type it, such as noise="local" or --noise local."""
    text = "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    in_python = f'{name}="{text}"' if isinstance(value, str) else f"{name}={text}"
    return either(in_python, f"{FLAGS[name]} {text}".rstrip() if name in FLAGS else in_python)


def as_given(value: object) -> str:
    """Return a refused value as the user would type it, without the type that NumPy prints around each number."""
    with np.printoptions(legacy="1.25"):
        return repr(value)


def setting_timeref(frame: str) -> str:
    """Return the advice to state the time frame of some data."""
    return either(f'set timeref="{frame}" on them or in their meta', f"set the file's TIMEREF to {frame.upper()}")


def counted(number: SupportsInt, noun: str) -> str:
    """Return a number with its noun, such as "1 bin" or "2 bins"."""
    return f"{int(number)} {noun if int(number) == 1 else noun + 's'}"
