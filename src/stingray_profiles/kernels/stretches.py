"""The inner loops of `engine.stretches`: grouping templates, resampling, and stacking the stretches' spectra."""

import numpy as np

from .._base import Array
from .jit import cos_sin, kernel
from .spectrum import STEPS

# The data are cut into this many stretches of time. With more stretches, the sum of their powers would be too
# insensitive to a pulse with several harmonics.
STRETCHES = 4
# Some templates report the best peak of every block of cells even if it is below the threshold, so that pure noise
# still gives peaks. This many templates lie between one such template and the next.
_TEMPLATES_BETWEEN_SAMPLES = 7


@kernel
def leaders_of(points: Array, radius: float) -> tuple[Array, Array]:
    """Cluster the rows of `points` by the leader algorithm (Hartigan 1975, ch. 3).

    Return the indices of the leaders, which are chosen so that every row is within `radius` of one, and the number of
    the leader nearest to each row.
    """
    leaders, nearest, count = np.empty(len(points), np.int64), np.empty(len(points), np.int64), 0
    for is_choosing in (True, False):
        for row in range(len(points)):
            point, least = points[row], np.float32(np.inf)
            for number in range(count - 1, -1, -1):
                other, square = points[leaders[number]], np.float32(0)
                for j in range(point.size):
                    square += (point[j] - other[j]) * (point[j] - other[j])
                if square < least:
                    least, nearest[row] = square, number
                if is_choosing and least <= radius * radius:
                    break
            if is_choosing and least > radius * radius:
                leaders[count], count = row, count + 1
    return leaders[:count], nearest


@kernel
def resample(series: Array, place: Array, drift: Array, delay: Array, centre: float, first: Array, out: Array) -> None:
    """Fill each row of `out` with series[place] × exp(2πi (drift − centre × delay)).

    Each row is written from column `first` onwards, wrapping round at the end. A negative place gives zero.
    """
    size, length = place.shape[1], out.shape[1]
    real, imag, turned = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.complex64)
    given, made = series.view(np.float32), turned.view(np.float32)
    for row in range(len(place)):
        cycles, late, where, target = drift[row], delay[row], place[row], out[row]
        for j in range(size):
            # The sine and cosine of half the angle come from series good to 1e-4, which is all that a screen needs.
            whole = cycles[j] - centre * late[j]
            x = np.float32(np.pi * (whole - np.rint(whole)))
            square, is_inside = x * x, np.float32(where[j] >= 0)
            sin = x * (np.float32(1) + square * (np.float32(-0.16605) + square * np.float32(0.00761)))
            cos = np.float32(1) + square * (
                np.float32(-0.49967) + square * (np.float32(0.041226) - square * np.float32(0.001186))
            )
            real[j], imag[j] = (cos * cos - sin * sin) * is_inside, np.float32(2) * sin * cos * is_inside
        for j in range(size):
            at = np.uint64(2 * max(where[j], 0))
            a, b = given[at], given[at + np.uint64(1)]
            made[2 * j], made[2 * j + 1] = a * real[j] - b * imag[j], a * imag[j] + b * real[j]
        start = first[row] % length
        before = min(size, length - start)
        target.fill(0)
        tail, rest = target[start:], turned[before:]
        for j in range(before):
            tail[j] = turned[j]
        for j in range(size - before):
            target[j] = rest[j]


@kernel
def powers_in_bytes(sums: Array, gain: Array, out: Array) -> None:
    """Fill each row of `out` with its gain × |sums|², in units of 1/`STEPS` and capped at 255.

    The columns beyond those of `sums` repeat the first ones.
    """
    length = sums.shape[1]
    for row in range(len(sums)):
        parts, target, factor = sums[row].view(np.float32), out[row], np.float32(gain[row] * STEPS)
        for j in range(length):
            power = (parts[2 * j] * parts[2 * j] + parts[2 * j + 1] * parts[2 * j + 1]) * factor
            target[j] = np.int32(min(power + np.float32(0.5), np.float32(255)))
        for j in range(length, target.size):
            target[j] = target[j - length]


@kernel
def stack_and_slide(
    sums: Array, powers: Array, origin: Array, which: Array, terms: Array, band: Array, levels: Array, rule: Array
) -> Array:
    """Return the template, cell and coherent power of each peak that passes two thresholds.

    Its power summed over the stretches must exceed `levels`, and its coherent power must exceed the level in `rule`.
    The three values of each peak follow one another in a flat array. Some templates also report the best peak of each
    block, however low it is (see `_TEMPLATES_BETWEEN_SAMPLES`).

    `sums` and `powers` have a spectrum in each row, whose phases count from the time `origin`. For each template,
    harmonic and stretch, `which` names a row. The template's phase exceeds that row's by a + b × time, and `terms`
    holds a at zero frequency, its change per Hz, and the same two values for b. `band` holds the frequency of cell 0,
    the step, the first cell and the number of cells. `rule` holds the threshold on the coherent power, H's penalty per
    harmonic (0 for Z²), and the number of trials in a cell.
    """
    centre, step, lowest, count = band[0], band[1], int(band[2]), int(band[3])
    level, price, fine, length, nharm = rule[0], rule[1], int(rule[2]), sums.shape[1], which.shape[1]
    block, found = powers.shape[1] - length, [0.0][:0]
    running, excess, starts = np.empty(block, np.int32), np.empty(block, np.int32), np.empty(STRETCHES, np.int64)
    harmonic, total, power = np.empty(fine + 2, np.complex128), np.empty(fine + 2), np.empty(fine + 2)
    for row in range(len(which)):
        for start in range(lowest, lowest + count, block):
            size = min(block, lowest + count - start)
            running.fill(0)
            excess.fill(-(2**30))
            for k in range(nharm):
                for m in range(STRETCHES):
                    slope = terms[row, k, m, 2] + terms[row, k, m, 3] * (centre + (start + size / 2) * step)
                    starts[m] = (start + int(np.rint(slope / step))) % length
                a, b = powers[which[row, k, 0], starts[0] :], powers[which[row, k, 1], starts[1] :]
                c, d = powers[which[row, k, 2], starts[2] :], powers[which[row, k, 3], starts[3] :]
                needed = levels[k]
                for i in range(size):
                    running[i] = np.int32(
                        running[i] + np.int32(a[i]) + np.int32(b[i]) + np.int32(c[i]) + np.int32(d[i])
                    )
                    excess[i] = max(excess[i], np.int32(running[i] - needed))
            most = excess[0]
            for i in range(size):
                most = max(most, excess[i])
            is_watched = row % (_TEMPLATES_BETWEEN_SAMPLES + 1) == 0
            for i in range(size if most > 0 or is_watched else 0):
                is_best = is_watched and excess[i] == most
                if excess[i] <= 0 and not is_best:
                    continue
                # The coherent sum is computed at the trials across the cell, and at one more on each side.
                cell, first = start + i, -0.5 - 0.5 / fine
                frequency = centre + cell * step
                total.fill(price)
                power.fill(0.0)
                for k in range(nharm):
                    harmonic.fill(0.0)
                    for m in range(STRETCHES):
                        own, term = which[row, k, m], terms[row, k, m]
                        place = cell + (term[2] + term[3] * frequency) / step
                        near, cycles = int(np.rint(place)), (k + 1) * step * origin[own]
                        middle = sums[own, near % length]
                        below, above = sums[own, (near - 1) % length], sums[own, (near + 1) % length]
                        rise, bend = (above - below) * 0.5, (above + below) * 0.5 - middle
                        cos, sin = cos_sin((k + 1) * (term[0] + term[1] * frequency) + (place + first) * cycles)
                        phasor = complex(cos, sin)
                        cos, sin = cos_sin(cycles / fine)
                        for s in range(fine + 2):
                            x = place - near + first + s / fine
                            harmonic[s] += (middle + x * (rise + x * bend)) * phasor
                            phasor *= complex(cos, sin)
                    for s in range(fine + 2):
                        total[s] += harmonic[s].real ** 2 + harmonic[s].imag ** 2 - price
                        power[s] = max(power[s], total[s])
                highest = power[1]
                for s in range(1, fine + 1):
                    highest = max(highest, power[s])
                for s in range(1, fine + 1):
                    is_peak = power[s] > level and power[s - 1] < power[s] >= power[s + 1]
                    if is_peak or (is_best and power[s] == highest):
                        found.append(float(row))
                        found.append(cell + first + s / fine)
                        found.append(power[s])
                is_watched = is_watched and not is_best
    out = np.empty(len(found))
    for i in range(out.size):
        out[i] = found[i]
    return out
