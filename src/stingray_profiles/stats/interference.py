"""Power that 20 harmonics do not hold: a fast square wave, or only a narrow pulse?"""

import numpy as np

from .._base import Array
from .distributions import chi2_logsf

_HARMONICS, _SECTORS = 20, 32
# Without either share, pulsars among the simulated candidates of benchmarks/scenarios.py are flagged.
_PULSE_SHARE = 0.3  # of the cycle, which narrow components and their ringing may take
_POWER_SHARE = 0.15  # of the signal in EF, which must lie in the fast part
_LOGP = np.log(1e-4)


def looks_like_interference(deviation: Array, noise: Array) -> bool:
    """Whether much of a profile's power is past 20 harmonics and spread all round the cycle.

    `deviation` is each bin's distance from the mean in errors, and `noise` the share of the noise that
    harmonics 1 … nbin/2 have kept. A narrow pulse has fast power too, but only where the pulse is, so
    the brightest sectors are set aside before the rest is judged.
    """
    nbin, spectrum = deviation.size, np.fft.rfft(deviation)
    fast_dof = nbin - 1 - 2 * _HARMONICS
    if fast_dof < 8:
        return False
    # Drizzling can leave next to no noise in a harmonic; do not blow up what rounding put there.
    kept = np.maximum(noise, 0.05)
    spectrum[1:] /= np.sqrt(kept)
    signal = np.sum(np.fft.irfft(spectrum, nbin) ** 2) - (nbin - 1)
    spectrum[: _HARMONICS + 1] = 0
    fast = np.fft.irfft(spectrum, nbin) ** 2
    if fast.sum() < fast_dof + 3 * np.sqrt(2 * fast_dof):
        return False
    edges = np.arange(_SECTORS) * nbin // _SECTORS
    sectors = np.sort(np.add.reduceat(fast, edges) / np.diff(edges, append=nbin))
    quiet = sectors[: round(_SECTORS * (1 - _PULSE_SHARE))]
    spread = quiet.mean() * nbin  # what the fast part would hold, were it everywhere as in the quiet sectors
    share = quiet.size / _SECTORS
    return bool(spread - fast_dof > _POWER_SHARE * signal and chi2_logsf(spread * share, fast_dof * share) < _LOGP)
