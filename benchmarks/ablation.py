"""Switch off each constant in turn, and check that a test notices: python benchmarks/ablation.py [TEXT ...]

benchmarks/ablation.toml gives each constant of the loop, the noise and the orbits a value that switches it off, and the
test that must then fail. A crash does not count: the test must find a wrong result or a wrong warning. The constants
are changed in forked processes, so this needs Linux or macOS.
"""

import ast
import os
import sys
import tomllib
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pytest
from astropy import log

import stingray_profiles as sp

ROOT = Path(__file__).resolve().parent.parent
COVERED = "stats/thresholds.py", "candidates/*.py", "spectral/*.py", "uneven/*.py", "noise/*.py", "orbits/*.py"


def constants():
    """Return the names, such as "noise.scatter._SURE", of the constants that are defined by numbers."""
    package, found = Path(sp.__file__).parent, []
    for path in sorted(path for pattern in COVERED for path in package.glob(pattern)):
        for line in ast.parse(path.read_text(encoding="utf-8")).body:
            values = [each.value for each in ast.walk(line) if isinstance(each, ast.Constant)]
            if isinstance(line, ast.Assign) and any(type(value) in (int, float) for value in values):
                names = (each.id for each in ast.walk(line.targets[0]) if isinstance(each, ast.Name))
                found += [f"{path.parent.name}.{path.stem}.{name}" for name in names]
    return found


def table():
    """Return the value and the test of each constant, and the constants that need none, by reason."""
    rows = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return rows["off"], rows["exempt"]


def switch_off(constant, value):
    """Give a constant this value, in its own module and in those that import it."""
    path, name = constant.rsplit(".", 1)
    home = import_module(f"stingray_profiles.{path}")
    old = getattr(home, name)
    if isinstance(old, dict):
        value = dict.fromkeys(old, value)
    elif isinstance(old, np.ndarray):
        value = np.array(value) if isinstance(value, list) else np.full(old.shape, value)
    for module in [each for key, each in sys.modules.items() if key.startswith("stingray_profiles.")]:
        if module is home or (not name.startswith("_") and vars(module).get(name) is old):
            setattr(module, name, value)
        for function in list(vars(module).values()):
            if type(function).__name__ == "_lru_cache_wrapper":
                function.cache_clear()


class Watcher:
    """A plugin of pytest that notes the first test to find something wrong."""

    failed = ""

    def pytest_runtest_makereport(self, item, call):
        if call.excinfo and call.excinfo.errisinstance((AssertionError, pytest.fail.Exception, sp.ProfilesWarning)):
            self.failed, item.session.shouldstop = item.name, "noticed"


def is_noticed(row):
    """Return a constant's name, and whether its test fails without it."""
    constant, (value, test) = row
    switch_off(constant, value)
    quiet = ["-p", "no:terminal", "-p", "no:cacheprovider", "-p", "no:xdist"]
    pytest.main([f"{ROOT}/tests/{test}", "-m", "", *quiet], [watcher := Watcher()])
    return constant, bool(watcher.failed)


def warm_up():
    """Load the compiled kernels and the libraries once, so that the forked processes start with them."""
    import orbit_scenarios
    import real_noise
    import star_scenarios

    log.setLevel("WARNING")
    rng = np.random.default_rng(0)
    real_noise.discoveries(real_noise.flickering_pulsar(rng), 0.07, 0.09)
    real_noise.discoveries(real_noise.visits(rng, True), 0.24, 0.26)
    real_noise.discoveries((star := star_scenarios.eclipsing(rng)).data, *star.range)
    orbit_scenarios.pulls(0, "node alone, 3 orbits", 1)


if __name__ == "__main__":
    rows = [row for row in table()[0].items() if any(text in row[0] for text in sys.argv[1:] or [""])]
    if unlisted := set(constants()).difference(table()[0], *table()[1].values()):
        sys.exit(f"benchmarks/ablation.toml lacks {', '.join(sorted(unlisted))}.")
    warm_up()
    with get_context("fork").Pool(maxtasksperchild=1) as pool:
        unnoticed = [name for name, noticed in pool.imap_unordered(is_noticed, rows) if not noticed]
    print(f"{len(rows) - len(unnoticed)} of {len(rows)} constants have a test that fails without them.")
    sys.exit(f"No test fails without {', '.join(unnoticed)}." if unnoticed else 0)
