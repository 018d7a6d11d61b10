"""The Kalman filter of white noise, a damped random walk and a damped oscillator that is driven by noise.

The oscillator is that of Foreman-Mackey et al. (2017, AJ 154, 220), whose state is its position and its velocity.
"""

import math

from .._base import Array
from .jit import kernel


@kernel
def oscillator_likelihood(steps: Array, values: Array, white: Array, model: Array) -> float:
    """Return the restricted log likelihood of some values, for their best mean and their best overall scale.

    `steps` holds the time before each point, and `white` the variance of its own noise. The `model` holds the
    oscillator's frequency, its Q (above ½) and its variance, and then the walk's damping time and its variance.
    """
    omega, quality, variance, damping, walk = 2 * math.pi * model[0], model[1], model[2], model[3], model[4]
    decay, turn = 0.5 / quality, math.sqrt(1 - 0.25 / quality**2)
    # This is the covariance of the position x, the velocity v and the walk w, less the stationary one.
    xx = xv = vv = xw = vw = ww = 0.0
    x1 = v1 = w1 = x2 = v2 = w2 = 0.0  # the states that a vector of ones and the values lead to
    ones = cross = squares = logdet = 0.0
    for i in range(values.size):
        angle, kept = omega * steps[i], math.exp(-steps[i] / damping)
        fade = math.exp(-decay * angle)
        b, c = fade * math.sin(turn * angle) / turn, fade * math.cos(turn * angle)
        a, d = c + decay * b, c - decay * b  # The transition is [[a, b], [−b, d]].
        xx, xv, vv = (
            a * a * xx + 2 * a * b * xv + b * b * vv,
            (a * d - b * b) * xv + b * (d * vv - a * xx),
            b * b * xx - 2 * b * d * xv + d * d * vv,
        )
        xw, vw, ww = kept * (a * xw + b * vw), kept * (d * vw - b * xw), kept * kept * ww
        x1, v1, w1, x2, v2, w2 = (
            a * x1 + b * v1,
            d * v1 - b * x1,
            kept * w1,
            a * x2 + b * v2,
            d * v2 - b * x2,
            kept * w2,
        )
        of_x, of_v, of_w = xx + variance + xw, xv + vw, ww + walk + xw
        total = max(of_x + of_w, 0.0) + white[i]
        one, other = (1 - x1 - w1) / total, (values[i] - x2 - w2) / total
        x1, v1, w1 = x1 + of_x * one, v1 + of_v * one, w1 + of_w * one
        x2, v2, w2 = x2 + of_x * other, v2 + of_v * other, w2 + of_w * other
        xx, xv, vv = xx - of_x * of_x / total, xv - of_x * of_v / total, vv - of_v * of_v / total
        xw, vw, ww = xw - of_x * of_w / total, vw - of_v * of_w / total, ww - of_w * of_w / total
        ones, cross, squares = ones + one * one * total, cross + one * other * total, squares + other * other * total
        logdet += math.log(total)
    return -((values.size - 1) * math.log(max(squares - cross * cross / ones, 1e-300)) + logdet + math.log(ones)) / 2
