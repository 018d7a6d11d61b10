"""This module writes a paper's methods paragraph for a search, in ASCII with LaTeX so that any file can hold it."""

from collections.abc import Callable

import astropy.units as u
import numpy as np

from .._base import Array
from .._version import __version__
from ..engine.plan import Plan
from ..orbits.space import ASINI, FDOT, PERIOD, TASC, Space
from ..timing.templates import PARAMETERS, Parameter
from ..uneven.residuals import is_uneven
from ..windows.space import WindowSpace

_WHITE = {
    "poisson": "Poisson noise",
    "stated": "white noise with the stated errors",
    "scatter": "white noise with the errors scaled to the scatter of the data",
    "local": "the median power near each frequency",
}
_SPECTRUM = (
    "a noise spectrum that was fitted to the data around each harmonic, allowing for the uncertainty of its level"
)
_UNEVEN = (
    "The values were replaced by the normal scores of their ranks, or clipped, to make their distribution Gaussian. "
    "Each peak was judged by the Bayes factor of its harmonics against white noise, a damped random walk and an offset "
    "for each night. A second test looked for narrow eclipses. "
    "The period was chosen among the peaks, their aliases and their multiples by the marginal likelihood of a Fourier "
    "series."
)
_TRIALS = (
    "False-alarm probabilities are for the whole search, and come from the rate at which noise crosses the observed "
    "power (Davies 1987; Baluev 2008)."
)


def _statistic(plan: Plan) -> str:
    name, nharm = plan.engine.statistic.name, plan.engine.statistic.nharm
    return {
        "h": f"the H-test with up to {nharm} harmonics (de Jager et al. 1989; Bachetti et al. 2021)",
        "z2n": f"the $Z^2_{{{nharm}}}$ statistic (Buccheri et al. 1983; Bachetti et al. 2021)",
        "ef": f"epoch folding in {plan.engine.statistic.nbin} bins",
    }.get(name, f"the statistic {name}")


def _ranges(plan: Plan, space: Space | None) -> str:
    units, ends = plan.units, plan.grid.frequency.ends
    low, high = np.sort(1 / (ends * units.seconds) * units.period if units.asked_as_period else units.restore(ends))
    text = f"{'periods' if units.asked_as_period else 'frequencies'} from {low.value:.9g} to {high:.9g}"
    if plan.grid.frequency.listed is not None:
        text = f"a list of {plan.grid.frequency.size:,} {text}"
    if space is not None:
        return text + _derivative(PARAMETERS[0], np.array([space.low[FDOT], space.high[FDOT]]), plan)
    axes = zip(plan.parameters, plan.grid.bank.axes, strict=False)
    return text + "".join(_derivative(each, axis.ends, plan, f"{axis.size:,} values of ") for each, axis in axes)


def _derivative(parameter: Parameter, ends: Array, plan: Plan, count: str = "") -> str:
    low, high = parameter.shown(ends, plan.units)
    if low != high:
        return f" and {count}{parameter.name} from {low.value:.3g} to {high:.3g}"
    return f" at an {parameter.name} of {low:.6g}" if low.value else ""


def _orbits(plan: Plan, space: Space, count: int) -> str:
    def span(place: int, text: Callable[[float], str]) -> str:
        low, high = text(space.low[place]), text(space.high[place])
        return f"from {low} to {high}" if space.searched[place] else f"of {low}"

    clock = plan.units.clock
    period = span(PERIOD, lambda seconds: f"{(seconds * u.s).to(clock):.9g}")
    asini = span(ASINI, lambda seconds: f"{seconds:.6g} lt-s")
    node = "at any phase" if space.any_node else span(TASC, lambda seconds: (plan.epoch + seconds).describe(clock))
    return (
        f"The search covered {count:,} circular orbits, with a period {period}, a projected semi-major axis {asini} "
        f"and an ascending node {node}."
    )


def _windows(plan: Plan, space: WindowSpace) -> str:
    shortest = (min(space.shortest, space.span) * u.s).to(plan.units.clock)
    text = (
        f"The search covered windows of every start and of every length from {shortest:.3g} up to the whole observation"
    )
    if space.fdot[0] < space.fdot[1]:
        text += f", and in short windows{_derivative(PARAMETERS[0], np.array(space.fdot), plan).removeprefix(' and')}"
    return f"{text}. The false alarms were multiplied by the effective number of windows (Siegmund & Venkatraman 1995)."


def methods_of(
    plan: Plan, noise: str, space: Space | None = None, orbits: int = 0, windows: WindowSpace | None = None
) -> str:
    """Return the description of a search whose candidates were judged by this noise model.

    A search over orbits also has their space and their number, and one over windows has theirs.
    """
    text = f"We searched {_ranges(plan, space)} with {_statistic(plan)}"
    if (segments := len(plan.engine.segments)) > 1:
        text += f", averaged over {segments} segments"
    sentences = [f"{text}, using stingray-profiles {__version__}."]
    if space is not None:
        sentences.append(_orbits(plan, space, orbits))
    if windows is not None:
        sentences.append(_windows(plan, windows))
    if plan.orbit is not None:
        sentences.append("The delays of the known binary orbit were removed first.")
    if is_uneven(plan) and space is None:
        sentences.append(_UNEVEN)
    else:
        sentences.append(f"Peaks were judged against {_WHITE.get(noise, _SPECTRUM)}.")
    plugin = "False-alarm probabilities are for the whole search, with each trial taken as independent."
    sentences.append(plugin if plan.engine.statistic.plugin else _TRIALS)
    sentences.append("Significances are their one-sided Gaussian equivalents, and errors are standard errors.")
    return " ".join(sentences)
