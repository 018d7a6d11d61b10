"""This module lists the reasons for flagging each candidate as radio-frequency interference."""

import numpy as np

from .._base import Array
from ..inputs.instruments import artefacts, known_periods
from ..stats.thresholds import EXPLAINED, SIGMAS
from .candidate import Candidate
from .relatives import at_unrelated_dms

# No known pulsar has a DM below this, in pc/cm³. The lowest is 2.4, that of PSR J0108−1431.
_LOWEST_PULSAR_DM = 2.0


def reasons_of(found: Candidate) -> list[str]:
    """Return, for each of a list of candidates, the signs of interference that it shows in words, or else ""."""
    # A pulse that is dispersed across the band comes from the sky, whatever its period happens to be.
    is_dispersed = (found.zero_dm_h < EXPLAINED * found.h) & (found.in_band > EXPLAINED)
    # H is twice a log likelihood ratio, so H at a wrong DM seldom exceeds H at the true DM by more than SIGMAS². If the
    # sub-bands cannot distinguish zero DM from a typical pulsar's, a low DM is no evidence of interference.
    is_unresolved = found.zero_dm_h - found.usual_dm_h < SIGMAS**2
    is_smeared = (found.zero_dm_h - found.h > SIGMAS**2) & (found.dispersed_h - EXPLAINED * found.h < SIGMAS**2)
    signs: list[tuple[Array, str]] = [
        ((found.dm < _LOWEST_PULSAR_DM) & ~is_unresolved, "its DM of {dm:.1f} is below any known pulsar's"),
        ((found.dm >= _LOWEST_PULSAR_DM) & is_smeared, "it is stronger at zero DM than at its own"),
        (found.is_narrow, "it is in only {in_band:.0%} of the band"),
        (found.is_brief, "it is in only {in_time:.0%} of the time"),
        (found.is_fast, "its power is in fast changes all round the cycle"),
        (at_unrelated_dms(found) & ~is_dispersed, "the same period is also detected at unrelated DMs"),
    ]
    line = np.where(is_dispersed | np.isnan(found.dm), np.nan, found.frequency * found.strongest)
    for mains in artefacts(known_periods("RADIO", 0.0)):
        is_near = np.abs(line - mains.frequency) < mains.half_width
        signs.append((is_near, f"it is at {mains.description}"))
        line = np.where(is_near, np.nan, line)  # 300 Hz is a harmonic of both kinds of mains.
    reasons: list[list[str]] = [[] for _ in line]
    for is_shown, words in signs:
        for row in np.flatnonzero(is_shown):
            reasons[row].append(words.format(**{name: each[row] for name, each in found._asdict().items()}))
    return ["; ".join(each) for each in reasons]
