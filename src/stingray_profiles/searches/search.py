"""This module provides `search`, which keeps the power at every trial, and `find_candidates`, which keeps the peaks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import astropy.units as u

from .._base import InputError
from .._memory import free_memory
from .._parameters import with_search_parameters
from .._types import Column, Data, Epoch, FilePath, Frequency, GoodTime, Groups, Scalar, Trials, Values, Weights
from ..candidates.loop import SignalSearch
from ..candidates.table import threshold_of
from ..engine.checkpoint import Checkpoint
from ..engine.plan import Plan
from ..engine.runner import Executor
from ..engine.scan import scan_peaks, scan_powers
from ..inputs import Dataset
from ..stats.thresholds import USUAL
from ..timing.orbit import OrbitLike
from ..timing.rotation import Rotation
from ..timing.templates import PARAMETERS
from .estimate import announce
from .options import Options
from .outcome import LiveOutcome, as_judged, signal_search
from .periodogram import Periodogram
from .planning import make_plan, open_checkpoint
from .spectrum import Layout, Spectrum

if TYPE_CHECKING:
    from astropy.table import QTable

_ALWAYS_FREE = 1e7  # bytes. Asking the system would take a tenth of the time of so small a search


class GridTooLarge(InputError, MemoryError):
    """The powers of a search would not fit in memory."""


@with_search_parameters
def search(
    data: Data,
    fmin: Frequency | None = None,
    fmax: Frequency | None = None,
    *,
    statistic: str = "h",
    nharm: int | None = None,
    frequencies: Values | None = None,
    fdot: Trials | None = None,
    fddot: Trials | None = None,
    orbit: OrbitLike | None = None,
    oversample: float | None = None,
    nbin: int | None = None,
    epoch: Epoch | None = None,
    segment_size: Scalar | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> Periodogram:
    """Search for pulsations over frequency and, if you ask, its first two derivatives.

    Returns
    -------
    Periodogram

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(3)
    >>> time = rng.uniform(0, 300, 200)
    >>> mag = 15 + 0.2 * np.sin(2 * np.pi * time / 3.118) + rng.normal(0, 0.02, 200)
    >>> periodogram = sp.search((time * u.day, mag * u.mag, 0.02 * u.mag), 1 * u.day, 10 * u.day)
    >>> print(f"{periodogram.best.period:.3f}")
    3.118 d
    """
    options = Options.of(locals())
    return every_power(options.prepared(data), options)


def every_power(dataset: Dataset, options: Options) -> Periodogram:
    plan = make_plan(dataset, options)
    grid = plan.grid
    # The powers, H's harmonics, and room for the frequencies and a copy.
    if (needed := 26 * grid.size) > _ALWAYS_FREE and needed > (memory := free_memory()):
        raise GridTooLarge(
            f"The {grid.size:.3g} trials of this search need {needed / 1e9:.3g} GB, and {memory / 1e9:.3g} GB "
            "of memory are free. Use find_candidates, which keeps only the peaks, or narrow the range."
        )
    announce(plan, options.runner, keeps_powers=True)
    plan = plan.with_noise_measured(options.runner)
    layout = Layout.of(plan)
    power, detail = scan_powers(plan.engine, grid, options.runner)
    outcome = LiveOutcome(plan, replace(options.runner, executor=None), power)
    return Periodogram(
        Spectrum(layout, layout.as_given(power), None if detail is None else layout.as_given(detail)), outcome
    )


@with_search_parameters
def find_candidates(
    data: Data,
    fmin: Frequency | None = None,
    fmax: Frequency | None = None,
    *,
    checkpoint: FilePath | None = None,
    max_pvalue: float = 0.01,
    statistic: str = "h",
    nharm: int | None = None,
    frequencies: Values | None = None,
    fdot: Trials | None = None,
    fddot: Trials | None = None,
    orbit: OrbitLike | None = None,
    oversample: float | None = None,
    nbin: int | None = None,
    epoch: Epoch | None = None,
    segment_size: Scalar | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> QTable:
    """Search for pulsations, and return the table of candidates.

    This is the table of ``search(...).candidates()``. Only the peaks are kept, so the grid may be larger than memory,
    and a large one is screened for speed.

    Returns
    -------
    QTable
        The signals, strongest first, and then the lesser peaks that they cause. ``frequency``, ``period`` and ``fdot``
        each have an ``_err``. ``sigma`` is the significance for the whole search, and ``confidence`` the probability
        that the period is the true one. ``harmonic_of`` is −1 for a discovery. `Periodogram.candidates` explains the
        other columns. ``meta["epoch"]`` says when the frequencies hold, and ``meta["methods"]`` describes the search.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> times = np.arange(300) / 1.25 + np.random.default_rng(0).normal(0, 0.2, 300)
    >>> print(f"{sp.find_candidates(times, 1.0, 1.5)['frequency'][0]:.2f}")
    1.25 Hz
    """
    options, threshold = Options.of(locals()), threshold_of(max_pvalue)
    plan, sources, _ = peaks_only(options.prepared(data), options, checkpoint)
    return Layout.of(plan).table(sources.find(threshold))


def candidates_between(dataset: Dataset, low: float, high: float, near: Rotation, exposure: bool) -> QTable:
    """Return the candidates between two frequencies in Hz, with the derivatives, orbit and epoch of a rotation."""
    given = dict(find_candidates.__kwdefaults__ or {}) | {"fmin": low * u.Hz, "fmax": high * u.Hz, "exposure": exposure}
    for order, (each, term) in enumerate(zip(PARAMETERS, near.terms[2:], strict=False), start=2):
        given[each.name] = float(term) / u.s**order
    options = replace(Options.of(given | {"epoch": near.epoch, "progress": False}), orbit=near.orbit)
    plan, sources, _ = peaks_only(dataset, options)
    return Layout.of(plan).table(sources.find(USUAL))


def peaks_only(
    dataset: Dataset, options: Options, checkpoint: FilePath | None = None
) -> tuple[Plan, SignalSearch, Checkpoint]:
    """Return a search that keeps no powers, and the record of its passes. It runs when its signals are asked for."""
    plan = make_plan(dataset, options)
    record = open_checkpoint(checkpoint, dataset, plan)
    plan = plan.with_noise_measured(options.runner)
    judged = as_judged(plan)
    announce(judged, options.runner, share=record.share_left(plan.grid.count))
    scan = partial(scan_peaks, runner=options.runner, checkpoint=record)
    return plan, signal_search(judged, options.runner, scan), record
