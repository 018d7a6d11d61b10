"""The commands' options."""

import re
from argparse import ArgumentParser, ArgumentTypeError

import astropy.units as u
from astropy.time import Time

from .. import __version__
from ..inputs.clock import MJD_ZERO
from ..noise.models import NAMES
from . import barycentring, demo, fitting, folding, ranking, searching


def quantity(text: str) -> u.Quantity | float:
    """Parse a number with an optional unit, such as 0.5d, 33ms, 2/d or -1e-9."""
    found = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", text.strip())
    try:
        if found is None:
            raise ValueError
        unit = {"hz": "Hz", "days": "d", "sec": "s", "kev": "keV"}.get(found[2], found[2])
        return float(found[1]) * u.Unit(f"1{unit}" if unit.startswith("/") else unit) if unit else float(found[1])
    except ValueError:
        raise ArgumentTypeError(
            f"{text.strip()!r} is not a number with a known unit, such as 0.5d, 33ms or 2/d"
        ) from None


def epoch(text: str) -> Time | u.Quantity | float:
    """Return seconds on the data's clock, or a date such as MJD58000.5 or HJD2458001.0 with an optional scale."""
    if found := re.fullmatch(r"([mhb]?jd)\s*(\d+\.?\d*)\s*(tdb|tt|utc|tai|tcb)?", text.strip().lower()):
        kind, scale = "mjd" if found[1] == "mjd" else "jd", "tdb" if found[1] in ("mjd", "bjd") else "utc"
        if kind == "jd" and float(found[2]) < MJD_ZERO:
            raise ArgumentTypeError(f"{text!r} is not a full Julian date. Give all its digits, as in 2458000.5.")
        return Time(found[2], format=kind, scale=found[3] or scale)
    return quantity(text)


def column(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _outputs(command: ArgumentParser, saved: str, drawn: str) -> None:
    group = command.add_argument_group("output")
    group.add_argument("--output", "-o", metavar="FILE", help=f"save {saved} (.ecsv, .fits or .csv)")
    group.add_argument("--plot", metavar="FILE", help=f"draw {drawn} (.png, .pdf or .svg)")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")


def _inputs(command: ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="the data; several event files are combined")
    _reading(command)
    command.add_argument(
        "--no-exposure",
        dest="exposure",
        action="store_false",
        help="give the textbook statistic, with no correction for gaps",
    )
    command.add_argument(
        "--epoch",
        type=epoch,
        help="when the frequency holds: seconds, or a date such as MJD58000.5 or BJD2458001 (both TDB), or HJD2458001 "
        "or JD2458001 (both UTC), which may end in another scale; by default mid-data",
    )


def _reading(command: ArgumentParser) -> None:
    group = command.add_argument_group("reading", "A column is a name, or a position from 0.")
    group.add_argument("--format", help="the file's format, if it is not recognised")
    for name, what in (
        ("time", "times"),
        ("flux", "flux"),
        ("error", "errors"),
        ("weights", "photon weights"),
        ("groups", 'telescopes or visits, each with its own mean; "file" for several event files'),
    ):
        group.add_argument(f"--{name}", type=column, metavar="COLUMN", help=f"the column of the {what}")
    group.add_argument("--time-unit", metavar="UNIT", help="the unit of a table's times: s, d, mjd, jd …")
    group.add_argument("--flux-unit", metavar="UNIT", help="the unit of a table's flux, such as mag")
    group.add_argument("--no-errors", dest="error", action="store_const", const=False, help="leave the errors out")
    group.add_argument("--band", help='the band to take, where a table has several, or "all"')
    group.add_argument("--star", help="the star to take, where a table has several")
    group.add_argument("--keep-flagged", dest="quality", action="store_const", const=False, help="ignore quality flags")
    group.add_argument(
        "--energy",
        nargs=2,
        type=quantity,
        metavar=("LO", "HI"),
        help="the range of energies to keep; keV if no unit is given",
    )
    group.add_argument(
        "--channels", nargs=2, type=int, metavar=("LO", "HI"), help="the range of PI or PHA channels to keep"
    )


def _search(command: ArgumentParser) -> None:
    span = command.add_mutually_exclusive_group(required=True)
    span.add_argument(
        "--frequency",
        nargs=2,
        type=quantity,
        metavar=("LO", "HI"),
        help="the range of frequencies; Hz if no unit is given",
    )
    span.add_argument(
        "--period",
        nargs=2,
        type=quantity,
        metavar=("LO", "HI"),
        help="the range of periods; seconds if no unit is given",
    )
    command.add_argument(
        "--fdot",
        nargs="+",
        type=quantity,
        help="the frequency's derivative, or its lowest and highest; Hz/s if no unit is given",
    )
    command.add_argument(
        "--fddot",
        nargs="+",
        type=quantity,
        help="the second derivative, or its lowest and highest; Hz/s² if no unit is given",
    )
    orbit = command.add_argument_group(
        "a binary", "A known orbit, or a search over circular ones: each one value, or the lowest and the highest."
    )
    orbit.add_argument("--par", metavar="FILE", help="remove the delays of the orbit in this par file")
    orbit.add_argument("--orbital-period", nargs="+", type=quantity, metavar="P", help="seconds if no unit is given")
    orbit.add_argument("--asini", nargs="+", type=quantity, metavar="X", help="light-seconds if no unit is given")
    orbit.add_argument(
        "--tasc", nargs="+", type=epoch, metavar="T", help="the ascending node, as --epoch; by default any"
    )
    windows = command.add_argument_group("a pulsation that comes and goes")
    windows.add_argument("--windows", action="store_true", help="also search its start and its length, with z2n")
    windows.add_argument(
        "--shortest", type=quantity, metavar="TIME", help="the shortest window; by default from the data"
    )
    command.add_argument("--statistic", help="h (the default), z2n (the default over orbits), ef or a plugin's name")
    command.add_argument(
        "--nharm",
        type=int,
        help="the number of harmonics for z2n (default 2; 1 over orbits or windows), or the most for h (up to 20)",
    )
    command.add_argument("--nbin", type=int, help="the number of bins for ef and plugins (default 32)")
    command.add_argument(
        "--oversample", type=float, help="steps per 1/span; by default enough to lose at most 5%% of a peak"
    )
    command.add_argument("--segment-size", type=quantity, metavar="TIME", help="average over segments this long")
    command.add_argument(
        "--noise",
        choices=NAMES,
        help="the noise model; by default it is measured from the data",
    )
    command.add_argument(
        "--max-pvalue",
        type=float,
        default=0.01,
        metavar="P",
        help="the highest false-alarm probability to list, for the whole search (default 0.01)",
    )
    command.add_argument("--all", action="store_true", help="also print each signal's harmonics, aliases and sidebands")
    command.add_argument("--each", action="store_true", help="search each file, or each in a folder, by itself")
    command.add_argument("--workers", type=int, help="the number of threads (default: one per core)")
    command.add_argument("--checkpoint", metavar="FILE", help="record progress here, and resume from it")
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _inputs(command)
    _outputs(command, "the candidates", "a one-page summary")


def _ephemeris(command: ArgumentParser, nargs: str | None = None) -> None:
    at = command.add_mutually_exclusive_group()
    at.add_argument("--frequency", nargs=nargs, type=quantity, metavar="F", help="Hz if no unit is given")
    at.add_argument("--period", nargs=nargs, type=quantity, metavar="P", help="seconds if no unit is given")
    command.add_argument("--par", metavar="FILE", help="a timing model; beside a frequency or period, only its orbit")
    command.add_argument(
        "--fdot",
        nargs="+",
        type=quantity,
        default=[],
        help="derivatives of the frequency; Hz/s, Hz/s², … if no unit is given",
    )


def _fold(command: ArgumentParser) -> None:
    _ephemeris(command)
    command.add_argument("--nbin", type=int, default=64, help="the number of bins (default 64)")
    command.add_argument("--nharm", type=int, default=2, help="the number of harmonics for Z² (default 2)")
    command.add_argument(
        "--by", metavar="COLUMN", help="also fold slices of time, orbital_phase, energy or this column"
    )
    command.add_argument("--bins", nargs="+", type=epoch, help="the number of slices (default 16), or their edges")
    command.add_argument("--tag", metavar="FILE", help="write a copy of the event file with a column PULSE_PHASE")
    command.add_argument(
        "--nsim", type=int, metavar="N", help="get p-values from this many simulations, for few photons"
    )
    command.add_argument("--statistic", help="also run this plugin's statistic")
    command.add_argument(
        "--noise", choices=NAMES, help="a noise model to take as it is; by default the noise is measured"
    )
    command.add_argument(
        "--dead-time", type=quantity, metavar="TIME", help="of each event, for pulsed fractions; by default measured"
    )
    _inputs(command)
    _outputs(command, "the profile", "a one-page summary")


def _fit(command: ArgumentParser) -> None:
    _ephemeris(command, "+")
    command.add_argument(
        "--nharm",
        type=int,
        help="fit this many harmonics of each signal, and no eclipses; by default the shape is chosen from the data",
    )
    command.add_argument("--noise", choices=NAMES, help="the noise model; by default it is measured from the data")
    _inputs(command)
    _outputs(command, "the table", "the first signal with its residuals")


def _time(command: ArgumentParser) -> None:
    _ephemeris(command)
    command.add_argument(
        "--bins",
        nargs="+",
        type=epoch,
        help="the number of intervals, or their edges; by default they are chosen from the data",
    )
    command.add_argument(
        "--derivatives", type=int, default=1, metavar="N", help="the number of frequency derivatives to fit (default 1)"
    )
    command.add_argument("--refine-orbit", action="store_true", help="also fit the circular orbit of --par")
    command.add_argument("--save-par", metavar="FILE", help="save the solution as a par file")
    command.add_argument("--noise", choices=NAMES, help="the noise model; by default it is measured from the data")
    _inputs(command)
    _outputs(command, "the times for tempo2 (.tim), or as a table", "the residuals")


def _barycenter(command: ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="events or light curves, which are not changed")
    command.add_argument(
        "--output",
        "-o",
        metavar="FILE",
        required=True,
        help="the copy (FITS for an OGIP file, and .ecsv for any other), or a folder for several",
    )
    command.add_argument("--overwrite", action="store_true", help="replace a copy that exists")
    command.add_argument(
        "--position",
        nargs="+",
        metavar="RA DEC",
        help="the source's position, as 15:13:55.6 -59:08:09, degrees or a par file; by default the file's",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--orbit-file", nargs="+", metavar="FILE", help="the spacecraft's orbit file; by default the geocentre is used"
    )
    where.add_argument(
        "--site",
        nargs=3,
        metavar=("EAST", "NORTH", "HEIGHT"),
        help="the observatory on the ground, in degrees and metres",
    )
    command.add_argument(
        "--ephemeris", metavar="FILE", help="a JPL ephemeris file; by default astropy's own, good to 15 µs"
    )
    command.add_argument("--clock-file", metavar="FILE", help="the clock corrections of NuSTAR or Swift")
    _reading(command)


def _rank(command: ArgumentParser) -> None:
    command.add_argument(
        "paths", nargs="+", metavar="PATH", help=".bestprof, .pfd and folded PSRFITS files, or folders of them"
    )
    command.add_argument(
        "--top",
        type=int,
        default=50,
        metavar="N",
        help="the number of rows to print (default 50); --output saves them all",
    )
    _outputs(command, "the table", "H against EF, and DM against period")


def _demo(command: ArgumentParser) -> None:
    command.add_argument("--seed", type=int, default=1, help="of the simulation (1)")
    command.set_defaults(all=False)
    _outputs(command, "the candidates", f"the summary here, in place of {demo.FIGURE}")


def parser() -> ArgumentParser:
    top = ArgumentParser(
        "stingray-profiles", description="Find pulsations and judge them. Values take units: 0.5d, 33ms, 2/d."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    choices = top.add_subparsers(required=True, metavar="COMMAND")
    for name, add_options, run, purpose in (
        ("search", _search, searching.run, "search a range of frequencies or periods"),
        ("fold", _fold, folding.run, "fold and test at a known frequency, period or timing model"),
        ("fit", _fit, fitting.run_fit, "fit the amplitudes, phases and epochs of known signals"),
        ("time", _time, fitting.run_time, "measure arrival times or minima, and fit an ephemeris to them"),
        ("barycenter", _barycenter, barycentring.run, "write a copy of a file with its times at the barycentre"),
        ("rank", _rank, ranking.run, "rank folded radio candidates and flag interference"),
        ("demo", _demo, demo.run, "find a simulated faint pulsar"),
    ):
        command = choices.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        command.set_defaults(run=run)
        add_options(command)
    return top
