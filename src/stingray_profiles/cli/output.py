"""What the commands print and save."""

import math
import textwrap
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import QTable, Row, Table
from astropy.time import Time
from astropy.units import Quantity

from .._atomic import atomic, require_writable
from .._base import InputError
from .._spelling import counted
from ..candidates.artefacts import INSTRUMENT
from ..candidates.broad import QUASI_PERIODIC
from ..candidates.table import format_for, with_error
from ..inputs import Dataset
from ..inputs.clock import days_of
from ..profiles import Profile
from ..stats.result import Result, format_p
from ..stats.thresholds import CLOSE_ODDS, SIGMAS
from ..timing.templates import PARAMETERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINTED_SIGMA = 0.05  # A smaller difference between two significances would not show in a table.
_IF_WHITE = ' "If white" is the sigma that white noise would give.'
_CAUSES = {INSTRUMENT: "the instrument", QUASI_PERIODIC: "a quasi-periodic oscillation"}

NOISES = {
    "poisson": "Poisson noise",
    "stated": "the stated errors",
    "scatter": "the scatter of the data",
    "local": "the median powers near each frequency",
    "measured": "the measured noise",
}
_SUFFIXES = {"output": (".ecsv", ".fits", ".csv"), "plot": (".png", ".pdf", ".svg", ".jpg")}


def check_outputs(args: Namespace, more_suffixes: tuple[str, ...] = ()) -> None:
    """Refuse before the work what could not be saved after it."""
    for option, suffixes in (_SUFFIXES | {"output": _SUFFIXES["output"] + more_suffixes}).items():
        if (path := getattr(args, option)) is not None:
            if Path(path).suffix.lower() not in suffixes:
                raise InputError(f"--{option} must end in one of {', '.join(suffixes)}, not {path!r}.")
            require_writable(path, args.overwrite)


def print_rows(heading: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, ["-" * width for width in widths], *rows):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def explain(columns: str) -> None:
    """Print what the columns of a table mean."""
    print(f"\n{textwrap.fill(columns, 100)}")


def names_of(files: list[str]) -> str:
    """Return the names of the input files, for a title."""
    names = [Path(each).name for each in files]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more files"


def rounded_up(limit: float) -> str:
    """Return an upper limit with two digits, and never a lower one."""
    step = 10.0 ** (math.floor(math.log10(limit)) - 1)
    return f"{math.ceil(limit / step - 1e-9) * step:.2g}"


def limit_text(limit: float) -> str:
    """Return the words for an upper limit on a pulsed fraction. One above 1 excludes nothing."""
    return f"below {rounded_up(limit)}" if limit < 1 else "not constrained"


def date_name(dates: Time, day_count: str) -> str:
    return f"{day_count} ({dates.scale.upper()})"


def epoch_text(epoch: Time | Quantity, data: Dataset | None) -> str:
    """Return an epoch in the time scale and the count of days of the data."""
    if not isinstance(epoch, Time):
        return f"{epoch:.6f} on the data's clock"
    epoch, day_count = (epoch, "MJD") if data is None else (data.as_given(epoch), data.day_count)
    return f"{day_count} {days_of(epoch, day_count):.9f} ({epoch.scale.upper()})"


def _window_text(row: Any, data: Dataset) -> str:
    text = f"from {epoch_text(row['start'], data)} to {epoch_text(row['stop'], data)}"
    if np.isfinite(row["pulsed_fraction"]):
        text += f", with a pulsed fraction of {with_error(row['pulsed_fraction'], row['pulsed_fraction_err'])}"
    return f"{text}."


def print_candidates(table: QTable, everything: bool, data: Dataset) -> None:
    """Print the signals with their close rivals, or all the peaks that they cause."""
    names = [each.name for each in PARAMETERS if each.name in table.colnames]
    varied = [name for name in names if table[name].value.any() or table[f"{name}_err"].value.any()]
    source, confidence = np.asarray(table["harmonic_of"]), np.asarray(table["confidence"])
    is_close = (confidence * CLOSE_ODDS > confidence[source]) & (source[source] < 0)
    shown = (source < 0) | (source == np.arange(source.size)) | is_close | everything
    heading = ["row", f"period ({table['period'].unit})", f"frequency ({table['frequency'].unit})"]
    heading += [f"{name} ({table[name].unit})" for name in varied]
    coloured = bool(np.any(np.abs(table["sigma"] - table["sigma_white"]) > _PRINTED_SIGMA))
    heading += ["power", "nharm", "p (whole search)", "sigma", *["if white"] * coloured, "confidence", "caused by"]
    rows = []
    for number, row in zip(np.flatnonzero(shown).tolist(), table[shown], strict=True):
        cells = [str(number)]
        cells += [with_error(row[name].value, row[f"{name}_err"].value) for name in ("period", "frequency", *varied)]
        cells += [f"{row['power']:.1f}", str(row["nharm"]), format_p(row["logp"]), f"{row['sigma']:.1f}"]
        cells += [*[f"{row['sigma_white']:.1f}"] * coloured, f"{row['confidence']:.2f}"]
        cause = f"row {row['harmonic_of']} ({row['relation']})" * bool(row["harmonic_of"] >= 0)
        rows.append([*cells, _CAUSES.get(row["relation"], cause)])
    print_rows(heading, rows)
    if not shown.all():
        print(
            f"Not shown: {counted(np.sum(~shown), 'related peak')} (harmonics, aliases or sidebands). Use --all or "
            "--output."
        )
    for number, row in enumerate(table):
        if np.isfinite(row["quality"]):
            rms = f" and an rms of {100 * row['rms']:.3g} %" * bool(np.isfinite(row["rms"]))
            print(f"Row {number}: a broad peak, with Q = {row['quality']:.3g}{rms}.")
        if "start" in table.colnames:
            print(f"Row {number}: {_window_text(row, data)}")
    for number, row in enumerate(table if "asini" in table.colnames else ()):
        print(f"Row {number}: {_orbit_text(row, data)}")
    when = "the middle of each row's data" if "start" in table.colnames else epoch_text(table.meta["epoch"], data)
    print(f"Frequencies hold at {when}.")
    explain(
        "The power is the test statistic, with nharm harmonics. p is the chance that noise gives such a peak anywhere "
        "in the search, and sigma is its one-sided Gaussian equivalent."
        + _IF_WHITE * coloured
        + " The confidence is the probability that the row's period, and not a rival, is the true one."
    )


def _orbit_text(row: Row, data: Dataset) -> str:
    period, asini = (with_error(row[name].value, row[f"{name}_err"].value) for name in ("orbital_period", "asini"))
    node, error = data.as_given(row["tasc"]), row["tasc_err"]
    if isinstance(node, Time):
        tasc = f"{data.day_count} {with_error(node.value, error.to_value('d'))} ({node.scale.upper()})"
    else:
        tasc = f"{with_error(node.value, error.to_value(node.unit))} {node.unit}"
    orbit = f"orbital period {period} {row['orbital_period'].unit}, a sin i {asini} lt-s, ascending node {tasc}"
    return orbit if row["constrained"] else f"not constrained; one that fits has {orbit}"


def print_tests(results: dict[str, Result]) -> None:
    coloured = any(abs(each.sigma - each.sigma_white) > _PRINTED_SIGMA for each in results.values())
    rows = [
        [
            name,
            f"{r.value:.2f}",
            str(r.nharm or ""),
            "" if r.dof is None else f"{r.dof:.4g}",
            format_p(r.logp),
            f"{r.sigma:.1f}",
            *[f"{r.sigma_white:.1f}"] * coloured,
        ]
        for name, r in results.items()
    ]
    print_rows(["test", "value", "nharm", "dof", "p (one trial)", "sigma", *["if white"] * coloured], rows)
    explain(
        "nharm is the number of harmonics, and dof the degrees of freedom. p is the chance that noise gives such a "
        "value at this one period, and sigma is its one-sided Gaussian equivalent." + _IF_WHITE * coloured
    )


def print_slices(stack: Profile, name: str, data: Dataset) -> None:
    edges, tests = data.as_given(stack.edges), stack.htest()
    unit, values = (
        f"{data.day_count}, {edges.scale.upper()}" if isinstance(edges, Time) else str(edges.unit),
        edges.value,
    )
    fractions = [""] * (values.size - 1)
    with suppress(InputError):  # a profile without a baseline has no fraction
        found = zip(*stack.pulsed_fraction(), stack.upper_limit(), tests.sigma > SIGMAS, strict=True)
        fractions = [
            "" if np.isnan(limit) else with_error(value, error) if seen else f"{limit_text(limit)} (90 %)"
            for value, error, limit, seen in found
        ]
    form = format_for(np.ones(1), np.diff(values) / 10)
    rows = [
        [f"{values[n]:{form}}", f"{values[n + 1]:{form}}", f"{tests.value[n]:.1f}", f"{tests.sigma[n]:.1f}", fraction]
        for n, fraction in enumerate(fractions)
    ]
    print()
    print_rows(
        [f"{name} ({unit}) from" if unit else f"{name} from", "to", "H", "sigma (one trial)", "pulsed fraction"], rows
    )


def save(args: Namespace, item: QTable | Profile) -> None:
    if args.output is None:
        return
    suffix = Path(args.output).suffix.lower()
    if isinstance(item, Profile) and suffix != ".csv":
        item.write(args.output, overwrite=args.overwrite)
    else:
        with atomic(args.output, args.overwrite) as draft:
            table = _for_file(item.to_table() if isinstance(item, Profile) else item, suffix)
            table.write(draft, format="fits" if suffix == ".fits" else f"ascii{suffix}")
    print(f"Saved {args.output}")


def _for_file(source: QTable, suffix: str) -> Table:
    """Return a copy with every digit, in which what the file's format cannot hold has a form that it can."""
    table = Table(source, copy=True)
    if suffix != ".ecsv":
        epoch = table.meta.get("epoch")
        if epoch is not None:
            dated = isinstance(epoch, Time)
            table[f"epoch_mjd_{epoch.scale}" if dated else "epoch_s"] = [
                epoch.to_value("mjd", "str") if dated else epoch.to_value("s")
            ] * len(table)
        table.meta = {}
    for name in table.colnames:
        if isinstance(table[name], Time):
            table[name] = days_of(table[name], source.meta.get("dates", "MJD"))  # in the scale of the epoch
        table[name].info.format = None
        if table[name].dtype.kind == "U" and suffix == ".fits":
            table[name] = np.char.encode(table[name], "ascii", "backslashreplace")
        elif table[name].dtype.kind == "U" and suffix == ".csv":  # a spreadsheet would run these as formulas
            table[name] = [
                f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text for text in table[name]
            ]
    return table


def save_figure(path: str, figure: "Figure", overwrite: bool) -> None:
    with atomic(path, overwrite) as draft:
        figure.savefig(draft, dpi=110)
    print(f"Saved {path}")


def print_amplitude(profile: Profile, detected: bool) -> None:
    with suppress(InputError):  # a profile without a baseline has no fraction
        if detected:
            print(f"Pulsed fraction: {with_error(*profile.pulsed_fraction())}")
        else:
            print(f"Pulsed fraction: {limit_text(profile.upper_limit())} (90 % confidence)")
