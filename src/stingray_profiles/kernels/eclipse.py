"""The profile of an eclipse and its derivatives, as `model.eclipse.Eclipse` defines them."""

import math

import numpy as np

from .._base import Array
from .jit import inlined, kernel


@inlined
def _hidden(place: float, ingress: float) -> tuple[float, float]:
    """Return the hidden fraction of the disc, and its slope per diameter that the limb advances across the disc."""
    cosine = max(1 - 2 * (1 - abs(place)) / ingress, -1.0)
    sine = math.sqrt(1 - cosine * cosine)
    return (math.acos(cosine) - cosine * sine) / math.pi, 4 * sine / math.pi


@kernel
def fill_eclipse(phase: Array, eclipse: tuple[float, float, float], order: int, out: Array, first: int) -> None:
    """Fill `order` columns of `out`, from the `first`, with the eclipse's terms at each phase (rows)."""
    centre, half_width, ingress = eclipse
    for i in range(phase.size):
        place = (phase[i] - centre - np.rint(phase[i] - centre)) / half_width
        term, y = _hidden(place, ingress)[0] if abs(place) < 1 else 0.0, 2 * place * place - 1
        before = term * y
        for k in range(order):  # This is the recurrence of the Chebyshev polynomials (DLMF 18.9.1).
            out[i, first + k], term, before = term, 2 * y * term - before, term


@kernel
def fill_moves(phase: Array, eclipse: tuple[float, float, float], terms: Array, out: Array, first: int) -> None:
    """Fill three columns of `out` with the profile's derivatives by its centre, log half width and log ingress."""
    centre, half_width, ingress = eclipse
    for i in range(phase.size):
        place, slope, edge = (phase[i] - centre - np.rint(phase[i] - centre)) / half_width, 0.0, 0.0
        if abs(place) < 1:
            (hidden, rate), y = _hidden(place, ingress), 2 * place * place - 1
            term, before, rise, rise_before = 1.0, y, 0.0, 1.0  # two polynomials, and their derivatives by y
            for k in range(terms.size):
                edge, slope = edge + terms[k] * term * rate / ingress, slope + terms[k] * rise * hidden * 4 * place
                rise, rise_before = 2 * (term + y * rise) - rise_before, rise
                term, before = 2 * y * term - before, term
            slope -= math.copysign(1.0, place) * edge
        out[i, first], out[i, first + 1] = -slope / half_width, -slope * place
        out[i, first + 2] = -edge * (1 - abs(place))
