"""Make every table and figure of the docs again: python benchmarks/everything.py [FIRST SCRIPT]

This takes hours, and the timings need a machine that is otherwise idle. It needs the extra `bench` and ../shared/data.
Name a script to resume from it.
"""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "gallery paper radio ephemerides windows unsteady tails calibration estimates orbits stars variables "
    "random_photons observations screen speed"
)

if __name__ == "__main__":
    names = SCRIPTS.split()
    if sys.argv[1:] and sys.argv[1] not in names:
        sys.exit(f"There is no script {sys.argv[1]}. The choices are {', '.join(names)}.")
    for name in names[names.index(sys.argv[1]) if sys.argv[1:] else 0 :]:
        print(f"Running {name}.py", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=False).returncode:
            sys.exit(f"{name}.py failed. Resume with: python benchmarks/everything.py {name}")
