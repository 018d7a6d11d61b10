"""Glitches: sudden steps in a pulsar's spin, as a par file states them (Edwards et al. 2006, MNRAS 372, 1549)."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..inputs.clock import DAY, Instant
from .par import clock_rate
from .par_text import ParFile

STEP_NAMES = ("GLPH", "GLF0", "GLF1", "GLF2")


class Glitch(NamedTuple):
    """Steps in the phase, the frequency and its derivatives, and a step in frequency that decays exponentially."""

    epoch: Instant
    steps: tuple[float, ...]  # in SI, from that of the phase on
    decaying: float = 0.0  # Hz
    decay_time: float = 0.0  # seconds

    def added(self, elapsed: Array, order: int = 0) -> Array:
        """Return what the glitch adds to the phase, or to its derivative of this order, so many seconds after it."""
        after = np.maximum(elapsed, 0.0)
        added = sum(step * after**power / math.factorial(power) for power, step in enumerate(self.steps[order:]))
        if self.decaying and self.decay_time:
            left = np.exp(-after / self.decay_time) - (not order)
            added = added + self.decaying * (-self.decay_time) ** (1 - order) * left
        return np.where(elapsed > 0, added, 0.0)


def glitches_in(text: str) -> tuple[Glitch, ...]:
    """Return the glitches in a par file's text, in TDB."""
    par, glitches = ParFile(text), []
    scale = "tcb" if par.words.get("UNITS") == "TCB" else "tdb"
    for suffix in (name.removeprefix("GLEP") for name in par.words if name.startswith("GLEP_")):
        epoch = Instant(Fraction(0), par.number(f"GLEP{suffix}"), scale, dated=True)
        rate = clock_rate(epoch)
        steps = tuple(float(par.number(name + suffix) / rate**order) for order, name in enumerate(STEP_NAMES))
        decay = float(par.number(f"GLF0D{suffix}") / rate), float(par.number(f"GLTD{suffix}") * DAY * rate)
        glitches.append(Glitch(Instant(Fraction(0), epoch.mjd("tdb"), "tdb", dated=True), steps, *decay))
    return tuple(glitches)
