"""Conversions of older metadata to the current format. The format of a released version never changes."""

import math
from fractions import Fraction
from typing import Any

Facts = dict[str, Any]


def migrated(facts: Facts) -> Facts:
    """Return the metadata of a profile or a periodogram in the current format."""
    if facts["kind"] != "Periodogram":
        return _with_pulse_noise(facts) if facts["version"] < 4 else facts
    return _from_version_1(facts) if facts["version"] == 1 else facts


def _with_pulse_noise(old: Facts) -> Facts:
    """Return the metadata of a profile before version 4, whose noise was only a level for each harmonic.

    Its tests now use the levels that depart from the stated noise, of which they used to warn.
    """

    def noise(levels: Facts | None) -> Facts | None:
        as_stated = float(not (old.get("judged_locally") or (levels and any(levels["departs"]))))
        unknown = {"powers": None, "tested": None, "photons": math.inf, "dead_time": None}
        return levels and {"levels": levels, "as_stated": as_stated} | unknown

    each = [noise(levels) for levels in old.get("slices", {}).get("local_noise", [])]
    return old | {"noise": noise(old.get("local_noise")), "each_noise": each, "sample_cycles": 0.0, "rolled": "0"}


def _from_version_1(old: Facts) -> Facts:
    """Return the metadata of a version 1 periodogram in the current format.

    Version 1 had exactly one parameter, and a single key for the number of harmonics or bins. It did not record the
    noise model.
    """
    binned, law = old["statistic"] not in ("h", "z2n"), old["law"]

    def candidates(found: Facts) -> Facts:
        rows = [
            row
            | {"values": [row["frequency"], row["fdot"]], "errors": [row["frequency_err"], row["fdot_err"]]}
            | {"logp_white": math.nan, "confidence": math.nan, "relation": _relation(row, found["rows"])}
            for row in found["rows"]
        ]
        return {"rows": rows, "warnings": found["doubts"]}

    return old | {
        "nharm": min(max(old["size"] // 2, 1), 20) if binned else old["size"],
        "nbin": old["size"] if binned else None,
        "parameters": [{"name": "fdot", "values": old["fdot"], "searched": len(old["shape"]) == 2}],
        "false_alarms": law
        and law
        | {
            "steps": [law["frequency_steps"], law["fdot_steps"]],
            "aliases": law["echoes"],
            "ratio": law["width"],
            "photons": math.inf,
        },
        "best": candidates(old["best"]),
        "found": candidates(old["found"]),
        "noise": "unknown",
        "noise_warnings": old["noise_doubts"],
    }


def _relation(row: Facts, rows: list[Facts]) -> str:
    """Return "harmonic" or "alias" for a candidate that is related to another, or "" for an independent one.

    The relation is inferred from the ratio of the two frequencies, which is all that version 1 kept.
    """
    if row["harmonic_of"] < 0:
        return ""
    source = rows[row["harmonic_of"]]["frequency"]
    ratio = Fraction(row["frequency"] / source).limit_denominator(20)
    close = abs(row["frequency"] - ratio * source) < 3 * row["frequency_err"]
    return "harmonic" if close and ratio != 1 else "alias"
