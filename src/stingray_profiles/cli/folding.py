"""The command fold."""

from argparse import Namespace
from pathlib import Path

from .._atomic import require_writable
from .._base import MAX_HARMONICS, InputError, whole_number
from ..inputs import prepare
from ..io.xray import events
from ..io.xray.copies import write_tagged
from ..plotting.pages import summary_page, title_of
from ..profiles import Profile
from ..profiles.evolution import Evolution
from ..profiles.folding import Phased
from ..profiles.functions import profile_of, unbinned
from ..profiles.slices import column_for
from ..profiles.windows import sliced_profile
from ..stats.thresholds import SIGMAS
from . import loading, output


def run(args: Namespace) -> int:
    if args.bins and not args.by:
        raise InputError("--bins needs --by.")
    if args.tag:
        if len(args.files) > 1 or not events.identify(Path(args.files[0]).expanduser()):
            raise InputError("--tag needs one OGIP event file.")
        loading.require_other(require_writable(args.tag, args.overwrite), [*args.files, args.par])
    data, rates = loading.load(args)
    if isinstance(data, Profile):
        if rates or args.par or args.fdot or args.by or args.dead_time is not None:
            raise InputError("This file is folded already; leave out the ephemeris to test it.")
        profile, phased = data, None
        results = {"H": profile.htest(nsim=args.nsim), f"Z²({args.nharm})": profile.z2n(args.nharm, nsim=args.nsim)}
    else:
        (ephemeris,) = loading.ephemerides(args, rates)
        n = whole_number(args.nharm, "n", MAX_HARMONICS)
        phased = Phased.of(
            prepare(data, noise=args.noise, by=args.by and column_for(args.by, data)), ephemeris, max(n, 20)
        )
        profile = profile_of(phased, args.nbin, args.exposure, args.dead_time)
        results = {
            "H": unbinned(phased, "h", 20, args.exposure, args.nsim),
            f"Z²({n})": unbinned(phased, "z2n", n, args.exposure, args.nsim),
        }
    results[f"EF({profile.nbin})"] = profile.ef(nsim=None if phased and phased.data.weight.size else args.nsim)
    if args.statistic:
        results[args.statistic] = profile.test(args.statistic)
    at = profile.ephemeris
    period = "" if at is None else f"period {at.period:.12g}"
    if at is not None and at.epoch is not None:
        period += f", epoch {output.epoch_text(at.epoch, phased.data if phased else None)}"
    print(f"Folded at {period}.\n" if at else "")
    output.print_tests(results)
    output.print_amplitude(profile, detected=results["H"].sigma > SIGMAS)
    if phased and args.by:
        profile = sliced_profile(
            phased,
            args.by,
            16 if args.bins is None else loading.bins(args.bins),
            args.nbin,
            args.exposure,
            args.dead_time,
        )
        output.print_slices(profile, args.by, phased.data)
    output.save(args, profile)
    if phased and args.tag:
        write_tagged(Path(args.files[0]).expanduser(), args.tag, args.time or "TIME", phased.ephemeris, args.overwrite)
        print(f"Saved {args.tag}")
    if args.plot:
        evolution = Evolution.of(phased, args.exposure) if phased and phased.data.span and not args.by else None
        figure = summary_page(title_of(output.names_of(args.files), at), profile, evolution)
        output.save_figure(args.plot, figure, args.overwrite)
    return 0
