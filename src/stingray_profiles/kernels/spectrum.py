"""An approximate power spectrum with one byte per frequency, computed by one plain FFT in single precision.

Each point is spread over four cells by a cubic B-spline, whose transform is then divided out (Hockney & Eastwood
1988). Its phase is reduced in double precision first, so the error does not grow with the number of cycles.
"""

import numpy as np
from scipy import fft

from .._base import Array
from .jit import cos_sin, kernel, turns

# The FFT has this many cells per frequency. With the smaller padding, amplitudes err by 6 % at the band's edges, and by
# 1 % over its middle two thirds.
_PADDING, _WIDER_PADDING = 1.5, 2
STEPS = 4  # A power is stored as a byte, with this many steps per unit of Z².
# The first 200 steps of a byte are linear. The other 55 are logarithmic, with 4.5 steps per factor of e. They are
# rounded up, and reach Z² = 1e7.
_LINEAR, _PER_E = 200, 4.5
_BATCH = 256


def cells_for(modes: int) -> int:
    return fft.next_fast_len(int(np.ceil(_PADDING * modes)), real=True)


def spread(time: Array, weight: Array, centre: float, step: float, size: int) -> Array:
    """Return the points spread onto `size` cells of time, with the `centre` frequency shifted to zero.

    Together the cells span 1/step seconds, and times are wrapped modulo that span. Time 0 falls on cell 1.
    """
    _spread(time, weight, centre, step, size, cells := np.zeros(size + 3, np.complex64))
    cells[:3] += cells[size:]
    return cells[:size]


@kernel
def _spread(time: Array, weight: Array, centre: float, step: float, size: int, cells: Array) -> None:
    real, imag, place = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, time.size, _BATCH):
        t, w = time[start : start + _BATCH], weight[start : start + _BATCH]
        for j in range(t.size):
            real[j], imag[j] = cos_sin(-turns(t[j], centre))
            turn = turns(t[j], step)
            place[j] = (turn - np.floor(turn)) * size
        for j in range(t.size):
            cell, share = min(int(place[j]), size - 1), (w[j] if w.size else 1.0) / 6
            after, before = np.float32(place[j] - cell), np.float32(1 + cell - place[j])
            a, b = np.float32(real[j] * share), np.float32(imag[j] * share)
            one, three, four = np.float32(1), np.float32(3), np.float32(4)
            second, third = (
                four - three * after * after * (one + before),
                four - three * before * before * (one + after),
            )
            for n, part in enumerate((before * before * before, second, third, after * after * after)):
                cells[np.uint64(cell + n)] += np.complex64(complex(a * part, b * part))


def as_bytes(sums: Array, gain: Array, out: Array) -> None:
    """Fill `out` with gain × |sums|², on a scale that is linear up to `_LINEAR` and logarithmic beyond."""
    _as_bytes(sums.view(np.float32), gain, out)


@kernel
def _as_bytes(parts: Array, gain: Array, out: Array) -> None:
    highest = np.int32(0)
    for j in range(out.size):
        steps = np.int32(min((parts[2 * j] ** 2 + parts[2 * j + 1] ** 2) * gain[j] + np.float32(0.5), np.float32(255)))
        out[j], highest = steps, max(highest, steps)
    for j in range(out.size if highest > _LINEAR else 0):
        if out[j] > _LINEAR:
            ratio = (parts[2 * j] ** 2 + parts[2 * j + 1] ** 2) * gain[j] / _LINEAR
            out[j] = min(_LINEAR + 1 + _PER_E * np.log(ratio), 255)


def in_steps(spectrum: Array, terms: int) -> Array:
    """Return a spectrum of bytes on a linear scale, capped so that `terms` values can be summed in 32 bits."""
    if spectrum.max() <= _LINEAR:
        return spectrum
    steps, high = spectrum.astype(np.int32), np.flatnonzero(spectrum > _LINEAR)
    steps[high] = (_LINEAR * np.exp((steps[high] - _LINEAR) / _PER_E)).clip(max=2**30 // terms)
    return steps


def spline_gain(modes: int, cells: int) -> Array:
    """Return the factor for each mode's power that undoes the B-spline spreading and converts to steps of a byte."""
    return (STEPS / np.sinc((np.arange(modes) - modes // 2) / cells) ** 8).astype(np.float32)


def powers_of(cells: Array, gain: Array) -> Array:
    """Return gain × |FFT of the cells|² as bytes, for the modes around the centre frequency.

    The centre is at index gain.size // 2. The cells are overwritten.
    """
    sums, half, out = fft.fft(cells, overwrite_x=True), gain.size // 2, np.empty(gain.size, np.uint8)
    as_bytes(sums[cells.size - half :], gain[:half], out[:half])
    as_bytes(sums, gain[half:], out[half:])
    return out


def rough_sums(time: Array, weight: Array, low: float, step: float, size: int) -> Array:
    """Return Σ weight × exp(2πi f time) at evenly spaced frequencies from `low`.

    The sums are accurate to 1 % at the ends of the range, and far better in between.
    """
    half, count = size // 2, fft.next_fast_len(_WIDER_PADDING * max(size, 8), real=True)
    cells = np.roll(spread(time, weight, low + half * step, step, count), -1)
    sums = fft.fft(cells, overwrite_x=True)
    sums = np.concatenate([sums[count - half :], sums[: size - half]]).conj()
    response = np.sinc((np.arange(size, dtype=np.float32) - half) / count) ** 2
    return sums / (response * response)
