"""The command search."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._base import InputError, collected_warnings
from ..candidates.table import Candidates, threshold_of
from ..engine.statistic import Statistic
from ..inputs import Dataset
from ..orbits.table import orbit_table, rotation_of_binary
from ..plotting.pages import dynamic_page, profile_to_draw, summary_page, title_of
from ..plotting.periodogram import Outline
from ..profiles import Profile
from ..profiles.evolution import Evolution
from ..profiles.folding import Phased
from ..searches.dynamic import DynamicPeriodogram, map_around
from ..searches.limits import limit_of
from ..searches.options import Options
from ..searches.orbits import described_orbits, orbit_options, orbit_sources
from ..searches.periodogram import Periodogram, parts_of
from ..searches.planning import make_plan
from ..searches.search import GridTooLarge, every_power, peaks_only
from ..searches.spectrum import Layout
from ..searches.windows import window_options, window_search, window_table
from ..stats.result import format_p
from ..timing.ephemeris import Ephemeris, ephemeris_of
from ..timing.templates import PARAMETERS
from ..uneven.periodogram import judged_outline
from ..uneven.residuals import is_uneven
from . import loading, output, survey

# A plot shows every power if they take fewer nanoseconds than this, and otherwise an outline.
_FULL_PLOT_NANOSECONDS = 2e9
_SEARCHING = (
    "statistic",
    "nharm",
    "nbin",
    "oversample",
    "segment_size",
    "epoch",
    "workers",
    "exposure",
    "noise",
)


def run(args: Namespace) -> int:
    options = {name: getattr(args, name) for name in _SEARCHING} | _ranges(args, [each.name for each in PARAMETERS])
    threshold = threshold_of(args.max_pvalue)
    if args.windows:
        return _search_windows(args, options | {"orbit": args.par}, threshold)
    if args.shortest is not None:
        raise InputError("--shortest is for a search with --windows.")
    if orbit := _ranges(args, ["orbital_period", "asini", "tasc"]):
        return _search_orbits(args, options | {"period": orbit.pop("orbital_period", None)} | orbit, threshold)
    options |= {"statistic": args.statistic or "h", "orbit": args.par}
    if args.each:
        return survey.run(args, options)
    data, fmin, fmax = _load_for_search(args)
    with loading.cluster(args.scheduler) as client:
        checked = Options.of(options | {"fmin": fmin, "fmax": fmax, "executor": client})
        dataset = checked.prepared(data)
        found, picture = _run_search(dataset, checked, threshold, args)
    size, noise = found.layout.grid.size, output.NOISES[found.noise]
    print(f"Searched with {checked.statistic.name} over {size:,} trials, against {noise}.\n")
    table = report(args, dataset, found, picture, output.names_of(args.files), args.exposure)
    if not np.any(table["harmonic_of"] < 0):
        _print_limit(dataset, replace(checked, runner=replace(checked.runner, executor=None)))
    return 0


def _print_limit(data: Dataset, options: Options) -> None:
    if options.segment_size is not None:
        print("An upper limit needs a pulse that keeps its phase, so none is given with --segment-size.")
    elif np.isnan(data.effective_counts):
        print("The mean level is not clearly above zero, so there is no upper limit on a pulsed fraction.")
    else:
        sinusoid = replace(options, statistic=Statistic("z2n", 1), oversample=None)
        limit = limit_of(data, sinusoid, 0.9, warns_of_the_data=False)
        print(f"Pulsed fraction of a sinusoid anywhere in the range: {output.limit_text(limit)} (90 % confidence)")


def _ranges(args: Namespace, names: list[str]) -> dict[str, Any]:
    found = {name: given for name in names if (given := getattr(args, name))}
    for name, given in found.items():
        if len(given) > 2:
            raise InputError(f"--{name.replace('_', '-')} takes one value, or the lowest and the highest.")
    return {name: given[0] if len(given) == 1 else tuple(loading.in_one_unit(given)) for name, given in found.items()}


def _load_for_search(args: Namespace) -> tuple[Any, Any, Any]:
    data, (fmin, fmax) = loading.load(args)
    if isinstance(data, Profile):
        raise InputError("This file is folded already, so it cannot be searched. Use fold or rank.")
    return data, fmin, fmax


def _refuse(args: Namespace, names: tuple[str, ...], over: str) -> None:
    for name in names:
        if getattr(args, name):
            raise InputError(f"--{name.replace('_', '-')} cannot be used in a search over {over}.")


def _search_windows(args: Namespace, given: dict[str, Any], threshold: float) -> int:
    others = ("each", "statistic", "fddot", "nbin", "oversample", "segment_size", "epoch")
    _refuse(args, (*others, "orbital_period", "asini", "tasc"), "windows")
    data, fmin, fmax = _load_for_search(args)
    with loading.cluster(args.scheduler) as client:
        given = {"fdot": None} | given | {"nharm": args.nharm or 1, "fmin": fmin, "fmax": fmax, "executor": client}
        options = window_options(given)
        search = window_search(dataset := options.prepared(data), options, args.shortest, args.checkpoint)
        sources = search.sources(threshold)
    table = window_table(search, sources)
    print(f"Searched windows of {search.space.lengths.size} octaves, against {output.NOISES[table.meta['noise']]}.\n")
    if sources:
        output.print_candidates(table, args.all, dataset)
    else:
        print("No significant signal.")
    output.save(args, table)
    if args.plot:
        with collected_warnings():  # the search has said it all
            dynamic = DynamicPeriodogram(map_around(search, sources[:1]))
        output.save_figure(args.plot, dynamic_page(dynamic, output.names_of(args.files), table), args.overwrite)
    return 0


def _search_orbits(args: Namespace, given: dict[str, Any], threshold: float) -> int:
    _refuse(args, ("par", "each", "fddot", "nbin", "oversample", "segment_size"), "orbits")
    if given["period"] is None or "asini" not in given:
        raise InputError("A search over orbits needs both --orbital-period and --asini.")
    data, fmin, fmax = _load_for_search(args)
    with loading.cluster(args.scheduler) as client:
        given = {"tasc": None, "fdot": None} | given | {"fmin": fmin, "fmax": fmax, "executor": client}
        options = orbit_options(given | {"statistic": args.statistic or "z2n"})
        sources, passes = orbit_sources(dataset := options.prepared(data), options, given, args.checkpoint)
        found = sources.find(threshold)
        best = found[0] if found else sources.highest()
    plan, table = sources.plan, described_orbits(sources, orbit_table(sources, found, threshold))
    print(f"Searched {table.meta['orbits']:,} orbits, against {output.NOISES[table.meta['noise']]}.\n")
    at = ephemeris_of(rotation_of_binary(plan, best))
    picture = Outline(Layout.of(plan), passes.first.outline, plan.false_alarms(refined=True))
    _report(args, dataset, table, at, best.significance.logp, picture, output.names_of(args.files), args.exposure)
    return 0


class Found(NamedTuple):
    """What a search gave, whether it kept its powers or not."""

    layout: Layout
    candidates: Candidates
    best: Candidates
    noise: str

    @classmethod
    def of(cls, periodogram: Periodogram, threshold: float) -> "Found":
        spectrum, outcome = parts_of(periodogram)
        candidates = outcome.candidates(threshold)
        return cls(spectrum.layout, candidates, outcome.best(), candidates.noise)


def _run_search(
    dataset: Dataset, options: Options, threshold: float, args: Namespace
) -> tuple[Found, Periodogram | Outline | None]:
    """Return what a search found, and a periodogram to draw: every power if that costs little, or else an outline."""
    if args.plot and args.checkpoint is None:
        with collected_warnings():  # the search will say it all
            plan = make_plan(dataset, options)
        is_screened = plan.screen is not None or is_uneven(plan)
        if not is_screened or plan.engine.costs()[1] * plan.grid.size < _FULL_PLOT_NANOSECONDS:
            with suppress(GridTooLarge):
                periodogram = every_power(dataset, options)
                return Found.of(periodogram, threshold), periodogram
    plan, sources, passes = peaks_only(dataset, options, args.checkpoint)
    candidates = sources.find(threshold)
    found = Found(Layout.of(plan), candidates, sources.best(), candidates.noise)
    if not args.plot or plan.engine.statistic.plugin:  # A plugin's candidates are not judged by the power of a pass.
        return found, None
    if is_uneven(plan):
        return found, Outline(found.layout, *judged_outline(plan, passes.first))
    return found, Outline(found.layout, passes.first.outline, plan.false_alarms())


def report(
    args: Namespace,
    data: Dataset,
    found: Found,
    periodogram: Periodogram | Outline | None,
    name: str,
    exposure: bool = True,
) -> QTable:
    """Print, save and draw the outcome of a search."""
    table, best = found.layout.table(found.candidates, found.noise), found.layout.ephemeris(found.best)
    return _report(args, data, table, best, found.best.rows[0].logp, periodogram, name, exposure)


def _report(
    args: Namespace,
    data: Dataset,
    table: QTable,
    best: Ephemeris,
    logp: float,
    periodogram: Periodogram | Outline | None,
    name: str,
    exposure: bool,
) -> QTable:
    if len(table):
        output.print_candidates(table, args.all, data)
    else:
        print("No significant signal.")
    output.save(args, table)
    if not len(table):
        chance = format_p(logp)
        print(f"The highest peak is at a period of {best.period:.6g}, with p = {chance} for the whole search.")
    if args.plot:
        with collected_warnings():  # the search has said it all
            phased = Phased.of(data, best)
        profile = profile_to_draw(phased, exposure)
        figure = summary_page(title_of(name, best, table), profile, Evolution.of(phased, exposure), periodogram, table)
        output.save_figure(args.plot, figure, args.overwrite)
    return table
