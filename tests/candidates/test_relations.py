from types import SimpleNamespace

import numpy as np
import pytest
import scenarios
from scenarios import ORBITS

from stingray_profiles.candidates import refine, relations, rows
from stingray_profiles.inputs import prepare
from stingray_profiles.series.sampling import Sampling
from stingray_profiles.series.trial import Trial

SAMPLING = Sampling((prepare(scenarios.photons(np.random.default_rng(0), 5000, ORBITS), gti=ORBITS).series(True),))
STEADY, DRIFTING = relations.Lines(1.0, 2), relations.Lines(1.0, 2, 0.004)


def nominee(frequency, harmonic=1):
    return refine.Peak(Trial(frequency), harmonic, harmonic=harmonic)


@pytest.mark.parametrize(
    ("peak", "source", "expected"),
    [
        (nominee(0.5, 2), STEADY, "harmonic"),
        (nominee(2.0), STEADY, "harmonic"),
        (nominee(1 + 1 / 130), STEADY, "alias"),
        (nominee(0.5 + 0.5 / 130, 2), STEADY, "alias"),
        (nominee(1.0037), DRIFTING, "sideband"),
        (nominee(1 + 1 / 130), DRIFTING, "alias"),
    ],
)
def test_relation(peak, source, expected):
    assert relations.relation(peak, source, SAMPLING) == expected


@pytest.mark.parametrize(
    ("frequency", "source", "faint", "expected"),
    [
        (2.0001, STEADY, False, True),
        (3.00001, STEADY, False, True),
        (3.001, STEADY, False, False),
        (1.0037, STEADY, True, False),
        (1.0037, DRIFTING, False, True),
        (1 + 1 / 130, STEADY, True, True),
        (1 + 1 / 130, STEADY, False, False),
        (9.0, STEADY, True, True),
        (9.0, STEADY, False, False),
        (1.37, DRIFTING, True, False),
    ],
)
def test_what_a_subtraction_leaves(frequency, source, faint, expected):
    assert relations.is_left_over(relations.Lines(frequency, 1), np.ones(1), source, faint, SAMPLING) == expected


@pytest.mark.parametrize(
    ("frequencies", "expected"),
    [
        ([1.0, 1.002], [0, 1]),
        ([1.0, 1.03, 0.97, 1.7], [0, 0, 0, 3]),
        ([1.0, 1.03, 0.96], [0, 1, 2]),
        ([1.7, 1.0, 1.001, 1.0037, 2.003], [0, 1, 1, 1, 1]),
    ],
)
def test_separate_sidebands_are_one_source(frequencies, expected):
    assert relations.leaders([relations.Lines(each, 1) for each in frequencies], 1e4) == expected


def test_a_transit_is_not_left_over_because_one_of_its_lines_meets_a_rotators():
    rotator, transit = relations.Lines(0.01, 2), relations.Lines(0.0208, 30)
    assert not relations.is_left_over(transit, np.full(30, 50), rotator, True, SAMPLING)
    assert relations.is_left_over(transit, 50 * np.eye(30)[0], rotator, True, SAMPLING)


@pytest.mark.parametrize(("variance", "owners"), [(0.01, [0, 0]), (0.5, [0, 1])])
def test_a_later_signal_at_an_alias_is_a_discovery_unless_it_is_faint(variance, owners):
    models = [SimpleNamespace(lines=STEADY, variance=1.0, powers=np.ones(2))]
    models += [SimpleNamespace(lines=relations.Lines(1 + 1 / 130, 1), variance=variance, powers=np.ones(1))]
    assert rows.owners(SimpleNamespace(sampling=SAMPLING), [SimpleNamespace(model=each) for each in models]) == owners


@pytest.mark.parametrize(
    ("powers", "faint", "expected"),
    [([4, 3, 3], True, True), ([4, 3, 3], False, False), ([1, 1, 1, 1, 9], True, False)],
)
def test_the_mirrored_harmonics_of_a_signal_count_together(rng, powers, faint, expected):
    sampling = Sampling((prepare((np.arange(5000.0), rng.normal(size=5000), 1.0)).series(True),))
    # The sixth harmonic of the star is mirrored to this frequency, and its 12th and 18th to the overtones.
    star, mirrored = relations.Lines(0.1379, 6), relations.Lines(1 - 6 * 0.1379, len(powers))
    assert relations.is_left_over(mirrored, np.array(powers), star, faint, sampling) == expected
