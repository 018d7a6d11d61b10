"""The one explanation of each parameter that several public functions share, and the decorator that inserts it."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHARED = """
data : EventList, Lightcurve, Table, array or tuple
    Photons or a light curve: a Stingray ``EventList``, ``Lightcurve`` or ``StingrayTimeseries``; an astropy
    ``TimeSeries``, ``BinnedTimeSeries`` or table; event times as an array, a Quantity or a ``Time``; or a tuple
    ``(time, flux)`` or ``(time, flux, error)``. Times without a unit are seconds.
ephemeris : Ephemeris, row of candidates, float or Quantity
    The rotation to fold at. A Quantity is a frequency or a period, and a number without a unit is a frequency in Hz.
gti : array, optional
    Good time intervals as rows of (start, stop), in place of the data's own. Points outside them are left out.
weights : array or str, optional
    A weight for each photon, such as its probability of being the source's, or the name of their column.
flux : str, optional
    The name of the column that holds the flux, where a table has several.
error : str, optional
    The name of the column that holds the errors of the flux.
groups : array or str, optional
    A label for each point, or the name of their column: bands, telescopes or visits that share one pulse. Each group
    has its own mean or rate and, where the noise is measured, its own noise. ``read(band="all")`` sets the groups.
exposure : bool
    Whether to allow for how unevenly the good time covers the phases. False gives the textbook statistic.
noise : {"measured", "poisson", "stated", "scatter"}, optional
    The noise model. By default, p-values, errors and limits allow for the noise that the data show, as those of a
    search do. A white model is taken as it is: "poisson" takes the values as counts, "stated" trusts their errors, and
    "scatter" scales the errors to the scatter of the data. "local" means the default here.
dead_time : float or Quantity, optional
    The time for which the detector is dead after each event, in seconds if bare, at the count rate of the data as they
    are given. By default its effect is measured from the noise of the photons. 0 makes no correction.
nsim : int, optional
    For photons and counts, take the white-noise p-value from this many simulations, which holds however few the photons
    are. The p-values of measurements with Gaussian errors are exact already, and stay as they are.
seed : int
    The seed of those simulations.
normalization : {"exact", "paper"}
    "paper" gives the formulas as printed in Bachetti et al. (2021), which ignore the exposure and give too many false
    alarms where the errors differ between bins.
definition : {"amplitude", "rms"}
    "amplitude" is that of a sinusoid over the mean. "rms" is the pulse's standard deviation over the mean, which is √2
    times smaller. The mean includes the background.
by : str or array
    What to slice by: "time", "orbital_phase", "energy", the name of another column, or a value for each point. The
    orbital phase is that of the ephemeris's orbit, in cycles from the ascending node.
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is made.
meta : dict, optional
    Anything else that should be kept and saved with the profile.
workers : int, optional
    The number of threads, which is one for each core by default. The result does not depend on it.
executor : concurrent.futures.Executor or dask.distributed.Client, optional
    A pool of processes or a cluster to run on, in place of our threads.
progress : bool, optional
    Whether to show a progress bar. By default, long work shows one in terminals and notebooks.
"""
_OF_A_FOLD = """
nbin : int
    The number of phase bins. With ten for each harmonic that you care about, that harmonic loses 3 % of its power.
"""
_OF_A_SEARCH = """
fmin, fmax : float or Quantity
    The ends of the range, as frequencies (Hz if bare) or as periods in either order. By default it runs from two
    cycles in the data to the Nyquist frequency, which only evenly sampled light curves have. With several cadences,
    it is that of the cadence that prevails at the start.
checkpoint : path-like, optional
    A file that records the progress every second, so that the same call resumes from it. It is kept at the end, and
    refused if it belongs to other data or another grid.
max_pvalue : float
    The largest false-alarm probability, for the whole search, that a listed peak may have.
statistic : str
    "h" suits an unknown pulse shape. "z2n" is more sensitive to a smooth pulse, and some hundred times cheaper. "ef"
    is epoch folding. Any other name is that of a plugin.
nharm : int, optional
    The number of harmonics. For "z2n" the default is 2. For "h" it is the most that H may choose: 20 by default, but no
    more than one for each twelve measurements, or than stay below a CCD's frame rate.
frequencies : array or Quantity, optional
    Your own trial frequencies or periods, in place of a range. Evenly spaced frequencies are fastest.
fdot : float, tuple or array, optional
    The derivative of the frequency (Hz/s if bare): one value, a ``(low, high)`` tuple for an automatic grid, or trial
    values.
fddot : float, tuple or array, optional
    The second derivative of the frequency (Hz/s² if bare), in the same forms.
orbit : Orbit or path-like, optional
    A known orbit, or a par file that has one. The frequencies are then the pulsar's own. See also `search_orbits`.
oversample : float, optional
    Step the frequency by 1/(oversample × span). The default grid loses at most 5 % of a peak's power.
nbin : int, optional
    The number of phase bins for "ef" and plugins, which is 32 by default.
epoch : Time, float or Quantity, optional
    The time at which the frequencies hold. By default it is the middle of the data.
segment_size : float or Quantity, optional
    Average the statistic over segments of this length, for a signal that does not keep its phase.
noise : {"measured", "poisson", "stated", "scatter", "local"}, optional
    The noise model. With "measured", the default, the powers assume white noise, and the candidates are judged against
    the noise that the data show, outliers and slow changes included. The white models hold for both: "poisson" takes
    the values as counts, "stated" trusts their errors, and "scatter" scales the errors to the scatter of the data.
    "local" divides each harmonic by the median power near its own frequency, in the powers too.
"""
_PAPER = "Bachetti et al. 2021, ApJ 909, 33, for Z² and H of profiles with Gaussian errors."
_TESTS = "Buccheri et al. 1983, A&A 128, 245, for Z². de Jager, Raubenheimer & Swanepoel 1989, A&A 221, 180, for H."
_TRIALS = "Davies 1987, Biometrika 74, 33, and Baluev 2008, MNRAS 385, 1279, for false alarms over a range."
_SECTION = re.compile(r"^(?=\S[^\n]*\n-{4,}$)", re.MULTILINE)


def _entries(text: str) -> dict[str, str]:
    """Return the entries of a numpydoc list of parameters, each under every name that it explains."""
    entries = [each.rstrip() for each in re.split(r"\n(?=\S)", text.strip()) if each]
    return {name.strip("* "): each for each in entries for name in each.split("\n")[0].split(" : ")[0].split(",")}


def _with_full_docstring(function: _Function, shared: str, references: tuple[str, ...]) -> _Function:
    signature = inspect.signature(function)
    # The docstring gives the types, and spelled out in full they would fill the first page of help().
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    vars(function)["__signature__"] = signature.replace(parameters=bare, return_annotation=signature.empty)
    if function.__doc__ is None:  # Python was started with -OO.
        return function
    summary, *others = _SECTION.split(inspect.cleandoc(function.__doc__))
    sections = {each.split("\n")[0]: each.split("\n", 2)[2].strip("\n") for each in others}
    known = _entries(_SHARED) | _entries(shared) | _entries(sections.pop("Parameters", ""))
    listed = dict.fromkeys(known[name] for name in signature.parameters if name not in ("self", "cls"))
    examples = sections.pop("Examples", "")
    sections = {"Parameters": "\n".join(listed), **sections}
    sections |= {"References": sections.get("References", "\n\n".join(references)), "Examples": examples}
    parts = (f"{name}\n{'-' * len(name)}\n{text}" for name, text in sections.items() if text)
    function.__doc__ = "\n\n".join([summary.strip(), *parts]) + "\n"
    return function


def with_shared_parameters(function: _Function) -> _Function:
    """Add to a docstring the shared explanation of each parameter that it does not explain itself."""
    return _with_full_docstring(function, _OF_A_FOLD, ())


def with_test_parameters(function: _Function) -> _Function:
    """Add the shared parameters to the docstring of a fold or a test, and the references of the statistics."""
    return _with_full_docstring(function, _OF_A_FOLD, (_PAPER, _TESTS))


def with_search_parameters(function: _Function) -> _Function:
    """Add the shared parameters to the docstring of a search, and the references of its statistics."""
    return _with_full_docstring(function, _OF_A_SEARCH, (_PAPER, _TESTS, _TRIALS))
