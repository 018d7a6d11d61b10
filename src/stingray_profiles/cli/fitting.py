"""The commands fit and time."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import astropy.units as u
from astropy.time import Time

from .._atomic import require_writable
from .._base import InputError
from ..candidates.table import with_error
from ..fitting import fit_timing
from ..fitting.arrivals import times_of
from ..fitting.model import fit_of
from ..inputs import Dataset, prepare
from ..inputs.clock import days_of
from ..io import tim
from ..profiles import Profile
from ..timing.ephemeris import Ephemeris
from . import loading, output


def _load(args: Namespace, *suffixes: str) -> tuple[Dataset, list[Ephemeris]]:
    data, rates = loading.load(args, suffixes)
    if isinstance(data, Profile):
        raise InputError("This file is folded already, so its times are lost. Give the photons or the light curve.")
    return prepare(data, noise=args.noise), loading.ephemerides(args, rates)


def _plot(args: Namespace, result: Any) -> None:
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5), layout="constrained")
        result.plot(figure.subplots()).set_title(output.names_of(args.files))
        output.save_figure(args.plot, figure, args.overwrite)


def _dates(dates: Time | u.Quantity, errors: u.Quantity, day_count: str) -> tuple[str, list[str]]:
    """Return what some times are counted in, and each with its error."""
    if isinstance(dates, Time):
        unit, values, errors = output.date_name(dates, day_count), days_of(dates, day_count), errors.to(u.day)
    else:
        unit, values, errors = str(dates.unit), dates.value, errors.to(dates.unit)
    return unit, list(map(with_error, values, errors.value))


def run_fit(args: Namespace) -> int:
    data, ephemerides = _load(args)
    found = fit_of(data, ephemerides, args.nharm, args.exposure)
    table = found.table
    columns = {"row": [str(number) for number in range(len(table))]}
    for name in ("period", "frequency", "amplitude", "phase"):
        values, errors = u.Quantity(table[name]), u.Quantity(table[f"{name}_err"])
        unit = "cycles" if name == "phase" else str(values.unit)
        columns[f"{name} ({unit})" if unit else name] = list(map(with_error, values.value, errors.value))
    for name, meaning in (("t_min", "minimum light"), ("t_max", "maximum light")):
        unit, cells = _dates(table[name], table[f"{name}_err"], data.day_count)
        columns[f"{meaning} [{unit}]"] = cells
    if any(table["combination"]):
        columns["combination"] = table["combination"].tolist()
    print()
    output.print_rows(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
    epoch = output.epoch_text(table.meta["epoch"], data)
    print(f"\nThe amplitude is half the range. The phase is that of the first harmonic's cosine, from {epoch}.")
    output.save(args, table)
    _plot(args, found)
    return 0


def run_time(args: Namespace) -> int:
    if args.save_par:
        loading.require_other(require_writable(args.save_par, args.overwrite), [*args.files, args.par])
    data, (ephemeris,) = _load(args, ".tim")
    times = times_of(data, ephemeris, None, loading.bins(args.bins), args.exposure)
    unit, dates = _dates(times["time"], times["time_err"], data.day_count)
    rows = [
        [
            str(row["cycle"]),
            date,
            with_error(row["residual"].value, row["time_err"].value),
            f"{row['sigma']:.1f}",
        ]
        for row, date in zip(times, dates, strict=True)
    ]
    print()
    output.print_rows(["cycle", f"time [{unit}]", f"observed − predicted ({times['residual'].unit})", "sigma"], rows)
    output.explain("Cycles and predictions are those of the given ephemeris. Sigma is the significance of each pulse.")
    if args.output and Path(args.output).suffix.lower() == ".tim":
        tim.write(times, args.output, args.overwrite)
        print(f"Saved {args.output}")
    else:
        output.save(args, times)
    timing = fit_timing(times, ephemeris, derivatives=args.derivatives, orbit=args.refine_orbit)
    table = timing.table
    print()
    rows = [[row["parameter"], with_error(row["value"], row["error"]), row["unit"]] for row in table]
    output.print_rows(["parameter", "value", "unit"], rows)
    if len(glitches := timing.glitches):
        unit, epochs = _dates(glitches["epoch"], glitches["epoch_err"], data.day_count)
        names = ["frequency_step", "fdot_step"]
        steps = [map(with_error, glitches[name].value, glitches[f"{name}_err"].value) for name in names]
        heading = [
            f"glitch [{unit}]",
            *(f"{name.replace('_', ' ')} ({glitches[name].unit})" for name in names),
            "sigma",
        ]
        print()
        output.print_rows(
            heading, list(map(list, zip(epochs, *steps, map("{:.1f}".format, glitches["sigma"]), strict=True)))
        )
    print(f"\nχ² is {table.meta['chi2']:.1f} for {table.meta['dof']} degrees of freedom.", end=" ")
    print(f"The cycle counts have a confidence of {timing.confidence:.2f}.")
    if args.save_par:
        timing.write(args.save_par, overwrite=args.overwrite)
        print(f"Saved {args.save_par}")
    _plot(args, timing)
    return 0
