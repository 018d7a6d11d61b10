import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import stingray_profiles as sp

SOURCE = Path(sp.__file__).parent


def test_import_leaves_the_slow_packages_alone():
    code = "import sys, stingray_profiles; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {"stingray", "matplotlib", "pint", "dask", "distributed", "astropy.table"} & set(loaded)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    copy = shutil.copytree(SOURCE, tmp_path / "stingray_profiles", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each folder would go blocks even root, whom permissions do not stop.
    (copy / "kernels" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))}
    environment |= {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path / "home")}
    code = "import stingray_profiles as sp; print(sp.__file__, sp.GaussianProfile([13, 10, 7, 10], 1).z2n(1).value)"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(copy / "__init__.py"), "18.0"]


def test_the_users_blas_threads_are_restored_after_a_search():
    from threadpoolctl import threadpool_info, threadpool_limits

    times = np.arange(300) / 1.25 + np.random.default_rng(0).normal(0, 0.2, 300)
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        sp.find_candidates(times, 1.0, 1.5)
        assert threadpool_info()[: len(before)] == before
