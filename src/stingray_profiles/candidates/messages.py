"""The texts of the warnings about candidates, with values in the user's own units."""

from dataclasses import dataclass

import numpy as np

from .._spelling import counted, keyword, named
from ..engine.plan import Plan
from ..stats.result import format_p
from ..stats.thresholds import FEWEST_CYCLES, NARROWEST, SAME_LINE
from ..timing.templates import PARAMETERS
from .signals import BroadPeak


def not_white() -> str:
    """Return the warning that the noise is not white, so that the false-alarm levels of the powers do not hold."""
    return (
        "The noise is not the white noise that the powers assume, so their false-alarm levels do not hold. Use "
        f"candidates() of a search without {keyword('noise')}, which measures the noise, or search with "
        f"{keyword('noise', 'local')}."
    )


def not_white_for_a_limit() -> str:
    """Return the warning that an upper limit assumed white noise, although the noise is not white."""
    return (
        "The noise is not the white noise that was named, so the upper limit may be too low. Leave out "
        f"{keyword('noise')} to have the noise measured."
    )


def not_white_for_a_plugin() -> str:
    """Return the warning that a plugin's statistic cannot allow for the noise."""
    return (
        "The noise is not white, and a plugin's statistic cannot be corrected for that. Its peaks are listed only "
        f"if the H-test is also significant, and faint ones may be missed. Prefer {keyword('statistic', 'h')}."
    )


def varies_without_a_period() -> str:
    """Return the warning for a source that varies, but has no peak in the searched range that is worth naming."""
    return "The source varies by more than its white noise, but no period is significant in the searched range."


def cut_short(count: int) -> str:
    return f"Peaks remain after {count} signals were subtracted, so the list may be incomplete. Search narrower ranges."


@dataclass(frozen=True)
class Messages:
    plan: Plan

    def at(self, frequency: float, digits: int = 0) -> str:
        """Return a frequency or its period as text in the user's units, by default to a fraction of a Fourier bin."""
        units, digits = (
            self.plan.units,
            digits or max(int(np.log10(frequency * self.plan.sampling.duration + 1)) + 3, 7),
        )
        shown = 1 / frequency / units.seconds * units.period if units.asked_as_period else units.restore(frequency)
        return f"{shown:.{digits}g}"

    def outside(self, found: float, better: float) -> str:
        return (
            f"The signal at {self.at(found)} fits better at {self.at(better)}, outside the searched range. "
            "Search there too."
        )

    def at_the_edge(self, frequency: float) -> str:
        return (
            f"The peak at {self.at(frequency)} still rises at the edge of what was searched, so its maximum and its "
            "errors are not known. Widen the range or use a finer grid."
        )

    def close_rival(self, frequency: float, rival: float, is_harmonic: bool = False) -> str:
        if is_harmonic and round(frequency / rival) == 2:
            return (
                f"The signal at {self.at(frequency)} fits nearly as well at twice the period, {self.at(rival)}, as a "
                "binary with two equal minima or a pulsar with two equal poles would. Either may be the true one."
            )
        return (
            f"The signal at {self.at(frequency)} has {'a harmonic' if is_harmonic else 'an alias'} at "
            f"{self.at(rival)} that fits nearly as well. Either may be the true one, and the quoted errors may not "
            "cover that."
        )

    def not_significant(self, frequency: float, logp: float) -> str:
        """Return the warning for a source that varies, but whose strongest period is not significant."""
        cycles = frequency * self.plan.sampling.duration
        reason = (
            f"The data hold only about {counted(round(cycles), 'cycle')} of it, which red noise can imitate"
            if cycles < 2 * FEWEST_CYCLES
            else "It does not stand out from the red noise, flares or outliers of the source"
        )
        return (
            f"The source varies by more than its white noise, but no period is significant. The strongest is at "
            f"{self.at(frequency)}, with p = {format_p(logp)} for the whole search. {reason}."
        )

    def passed_over(self, frequency: float, logp: float) -> str:
        return (
            f"The peak at {self.at(frequency)} is higher than those that are listed, but has p = {format_p(logp)} "
            "against the power around it. It may be red noise, a QPO, or one of many barely resolved modes."
        )

    def does_not_stand_out(self, frequency: float) -> str:
        advice = (
            f"Leave out {keyword('noise')} to have the noise measured"
            if self.plan.named_noise
            else f"Try {keyword('noise', 'local')}"
        )
        return (
            f"The peak at {self.at(frequency)} does not stand out from the noise around it, or comes from a few "
            f"points only. Its significance is overstated. {advice}."
        )

    def follows_the_window(self, frequency: float) -> str:
        return (
            f"The peak at {self.at(frequency)} lies on a peak of the spectral window, and may be a slow trend's alias."
        )

    def instrumental(self, frequency: float, cause: str) -> str:
        return (
            f"The signal at {self.at(frequency)} matches {cause}, so it is marked as instrumental and is not a "
            "discovery. If it comes from the source, it will be absent from the background and present in data from "
            "other instruments."
        )

    def hidden(self, frequency: float, coverage: float) -> str:
        return (
            f"The upper limit is set by {self.at(frequency)}, where the sampling keeps as little as {coverage:.2g} of "
            "a pulse's power. A range without that frequency gives a lower limit."
        )

    def one_source(self, multiple: float, frequency: float) -> str:
        return (
            f"The signal at {self.at(multiple)} is a multiple of the one at {self.at(frequency)}: they are probably "
            "one source, at the longer period."
        )

    def drifts(self, frequency: float, low: float, high: float, lasts: float) -> str:
        """Return the warning for a source whose power is spread from `low` to `high` Hz, within `lasts` seconds."""
        plan, duration = self.plan, min(self.plan.sampling.duration, lasts)
        what = (
            f"its frequency drifts between {self.at(low)} and {self.at(high)}"
            if (high - low) * duration > 1
            else "its frequency drifts a little"
        )
        searched = [each for each, axis in zip(plan.parameters, plan.grid.bank.axes, strict=True) if axis.size > 1]
        parameter, width = (
            next((each for each in PARAMETERS if each not in searched), None),
            max(high - low, 2 / duration),
        )
        if parameter is None:
            derivative = "Widen the ranges of the derivatives"
        else:
            limit = parameter.shown(2 * width * (8 ** (parameter.order - 1)) / duration**parameter.order, plan.units)
            derivative = f"Search with {named(parameter.name)} from {-limit.value:.1g} to {limit:.1g}"
        return (
            f"The signal at {self.at(frequency)} is not steady: {what}. The other peaks that it causes are marked as "
            f"related to it. {derivative}; or, if it may be in a binary, over orbits or with a {named('segment_size')} "
            f"of about {self._length(1 / width)}."
        ) + " It is there for only part of the time, which suits search_windows." * (
            2 * duration < plan.sampling.duration
        )

    def quasi_periodic(self, peak: BroadPeak) -> str:
        frequency = peak.frequency
        if not peak.is_resolved:
            return (
                f"The peak at {self.at(frequency, 4)} is listed as quasi-periodic, but its Q is {NARROWEST:g} or more. "
                "It may be a pulsation that drifts, or that comes and goes. Search over fdot, orbits or windows."
            )
        return (
            f"The peak at {self.at(frequency, 4)} is broad, with Q = {peak.quality:.3g}. It is listed as "
            "quasi-periodic, and is not a coherent pulsation."
        )

    def in_an_orbit(self, peak: BroadPeak) -> str:
        frequency, width = peak.frequency, peak.width
        signs = (1, -1) if self.plan.units.asked_as_period else (-1, 1)
        low, high = (self.at(frequency + sign * SAME_LINE * width, 4) for sign in signs)
        return (
            f"The signal at {self.at(frequency, 4)} has a steady amplitude but no steady frequency, as a pulsar in a "
            f"binary has. Search over orbits from {low} to {high}, or with a {named('segment_size')} of about "
            f"{self._length(0.5 / width)}."
        )

    def _length(self, seconds: float) -> str:
        units = self.plan.units
        length = (seconds / units.seconds * units.period).to(units.clock)
        return f"{np.format_float_positional(length.value, 1, fractional=False, trim='-')} {length.unit}"
