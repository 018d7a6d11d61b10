"""search, fold and rank."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .. import ranking, searches
from .._base import MAX_HARMONICS, InputError, ProfilesWarning, whole_number
from .._types import Data
from ..engine.runner import Executor
from ..inputs import prepare
from ..inputs.units import display_units, unit_of
from ..io import read
from ..io.notes import notes_of
from ..io.tables.sheet import TimeUnitUnknown
from ..plotting.pages import ranking_page, summary_page
from ..profiles import Profile
from ..profiles.evolution import Evolution
from ..profiles.folding import Phased
from ..profiles.functions import profile_of, unbinned
from ..searches.periodogram import parts_of
from ..searches.search import GridTooLarge
from ..stats.result import format_p
from ..timing.ephemeris import Ephemeris
from ..timing.templates import PARAMETERS
from . import output

_READING = ("time", "flux", "error", "weights", "time_unit", "band", "quality", "energy", "channels")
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


def _rates(args: Namespace) -> list[u.Quantity | float]:
    """The values of --frequency or --period, each with the kind of unit that its flag promises."""
    flag, unit = ("frequency", u.Hz) if args.period is None else ("period", u.s)
    given = getattr(args, flag)
    values = [] if given is None else given if isinstance(given, list) else [given]
    for value in values:
        if unit_of(value) is not None and not value.unit.is_equivalent(unit):
            raise InputError(f"--{flag} needs a unit like {unit}, not {value.unit}.")
    # In "--period 1 10d", the one unit serves both ends.
    shared = next((value.unit for value in values if unit_of(value) is not None), None)
    return [value * shared if shared and unit_of(value) is None else value for value in values]


def _load(args: Namespace) -> tuple[Any, list[u.Quantity | float]]:
    """Read the data, say what was taken, and give the frequencies or periods that were asked for."""
    output.check_outputs(args)
    rates, remark = _rates(args), ""
    options = {name: value for name in _READING if (value := getattr(args, name)) is not None}
    path = args.files[0] if len(args.files) == 1 else args.files
    try:
        data = read(path, args.format, quiet=True, **options)
    except TimeUnitUnknown:
        if not rates or any(display_units(rate, "frequency").period != u.day for rate in rates):
            raise
        data = read(path, args.format, quiet=True, time_unit="d", **options)
        remark = "; the file states no time unit, so days were taken from the range or period given"
    print(
        (notes_of(data) or f"{args.files[0]}: {type(data).__name__}").replace(" as given", " as given" * (not remark))
        + remark
    )
    if isinstance(data, searches.Periodogram):
        raise InputError("This is a saved periodogram, not data. Open it in Python with Periodogram.read.")
    if args.period is not None and unit_of(rates[0]) is None:
        if getattr(data, "meta", {}).get("time_unit", "s") != "s":
            raise InputError(
                f"A period without a unit is ambiguous: the times are in {data.meta['time_unit']}. Add one, as in 3.1d."
            )
        rates = [rate * u.s for rate in rates]
    return data, rates


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. Install the extra "cluster": pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def search(args: Namespace) -> int:
    parameters = {each.name: given for each in PARAMETERS if (given := getattr(args, each.name))}
    for name, given in parameters.items():
        if len(given) > 2:
            raise InputError(f"--{name} takes one value, or the lowest and the highest.")
    data, limits = _load(args)
    if isinstance(data, Profile):
        raise InputError("This file is folded already, so it cannot be searched. Use fold or rank.")
    options = {name: getattr(args, name) for name in _SEARCHING}
    options |= {name: given[0] if len(given) == 1 else tuple(given) for name, given in parameters.items()}
    periodogram = None
    with _cluster(args.scheduler) as client:
        if args.checkpoint is None:
            with suppress(GridTooLarge):
                periodogram = searches.search(data, *limits, executor=client, **options)
        if periodogram is None:
            table = searches.find_candidates(
                data,
                *limits,
                checkpoint=args.checkpoint,
                max_pvalue=args.max_pvalue,
                executor=client,
                **options,
            )
        else:
            table = periodogram.candidates(args.max_pvalue)
    trials = "" if periodogram is None else f" over {periodogram.power.size:,} trials"
    print(f"Searched with {args.statistic}{trials}, against {output.NOISES[table.meta['noise']]}.\n")
    report(args, data, table, periodogram, Path(args.files[0]).name, args.exposure, args.noise)
    return 0


def report(
    args: Namespace,
    data: Data,
    table: QTable,
    periodogram: searches.Periodogram | None,
    name: str,
    exposure: bool = True,
    noise: str | None = None,
) -> None:
    """Print, save and draw the outcome of a search."""
    if len(table):
        output.print_candidates(table)
    else:
        print("No significant signal.")
    best = None if periodogram is None else periodogram.best
    if best is None and len(table):
        derivatives = (table[each.name][0] for each in PARAMETERS if each.name in table.colnames)
        best = Ephemeris(table["frequency"][0], *derivatives, epoch=table.meta["epoch"])
    output.save(args, table)
    if best is None and args.plot:
        print("Nothing was drawn: there is no candidate to fold, and the powers were not kept.")
    if best is None or (len(table) and not args.plot):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ProfilesWarning)  # the search has said it all
        phased = Phased.of(prepare(data, noise=noise), best)
    profile = profile_of(phased, 64 if len(table) and table["nharm"][0] > 3 else 32, exposure)
    if periodogram is not None and not len(table):
        chance = format_p(parts_of(periodogram)[1].best().rows[0].logp)
        print(f"The highest peak is at a period of {best.period:.9g}, with p = {chance} for the whole search.")
        _print_amplitude(profile, detected=False)
    if args.plot:
        title = f"{name}: period {best.period:.9g}" + (
            f", {table['sigma'][0]:.1f} σ" if len(table) else ", not significant"
        )
        figure = summary_page(title, profile, Evolution.of(phased, exposure), periodogram, table)
        output.save_figure(args.plot, figure, args.overwrite)


def _print_amplitude(profile: Profile, detected: bool) -> None:
    with suppress(InputError):  # a profile without a baseline has no fraction
        if detected:
            print(f"Pulsed fraction: {output.with_error(*profile.pulsed_fraction())}")
        else:
            print(f"Pulsed fraction of a sinusoid there: below {profile.upper_limit():.2g} (90 % confidence)")


def fold(args: Namespace) -> int:
    data, rates = _load(args)
    if isinstance(data, Profile):
        if rates or args.par or args.fdot:
            raise InputError("This file is folded already; leave out the ephemeris to test it.")
        profile, phased = data, None
        results = {"H": profile.htest(), f"Z²({args.nharm})": profile.z2n(args.nharm)}
    else:
        if not rates and not args.par:
            raise InputError("Say what to fold at: --frequency, --period or --par.")
        if args.par and (args.fdot or args.epoch is not None):
            raise InputError("--fdot and --epoch cannot be used with --par, which has its own.")
        ephemeris = Ephemeris.from_par(args.par) if args.par else Ephemeris(rates[0], *args.fdot, epoch=args.epoch)
        n = whole_number(args.nharm, "n", MAX_HARMONICS)
        phased = Phased.of(prepare(data, noise=args.noise), ephemeris, max(n, 20))
        profile = profile_of(phased, args.nbin, args.exposure)
        results = {"H": unbinned(phased, "h", 20, args.exposure), f"Z²({n})": unbinned(phased, "z2n", n, args.exposure)}
    results[f"EF({profile.nbin})"] = profile.ef()
    if args.statistic:
        results[args.statistic] = profile.test(args.statistic)
    at = profile.ephemeris
    period = "" if at is None else f"period {at.period:.12g}"
    print(f"Folded at {period}{'' if at.epoch is None else f', epoch {output.epoch_text(at.epoch)}'}.\n" if at else "")
    output.print_tests(results)
    _print_amplitude(profile, detected=results["H"].sigma > 3)
    output.save(args, profile)
    if args.plot:
        evolution = Evolution.of(phased, args.exposure) if phased and phased.data.span else None
        output.save_figure(
            args.plot,
            summary_page(f"{Path(args.files[0]).name}: {period}", profile, evolution),
            args.overwrite,
        )
    return 0


def rank(args: Namespace) -> int:
    output.check_outputs(args)
    table = ranking.rank(args.paths)
    rows = [
        [
            str(number),
            row["name"],
            f"{row['period'].to_value(u.ms):.7g}",
            f"{row['dm'].value:.1f}".replace("nan", ""),
            f"{row['h']:.1f}",
        ]
        + [
            str(row["nharm"]),
            *(f"{row[name]:.1f}" for name in ("ef", "snr", "sigma", "ef_sigma")),
            "RFI" * bool(row["rfi"]),
        ]
        + [f"row {row['harmonic_of']}" * bool(row["harmonic_of"] >= 0), Path(row["file"]).name]
        for number, row in enumerate(table[: max(args.top, 0)])
    ]
    heading = [
        "row",
        "name",
        "period (ms)",
        "DM",
        "H",
        "nharm",
        "EF",
        "SNR",
        "sigma",
        "EF sigma",
        "flag",
        "harmonic of",
        "file",
    ]
    output.print_rows(heading, rows)
    failed = len(table.meta["failures"])
    print(f"{len(table)} ranked, {np.sum(table['rfi'])} flagged as RFI, {failed} not read. Sigmas are for one trial.")
    output.save(args, table)
    if args.plot and len(table):
        output.save_figure(args.plot, ranking_page(table), args.overwrite)
    return 1 if failed else 0
