"""Write a benchmark's table for the docs, and describe the machine."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def write_table(name, heading, rows):
    """Print the rows, and save them where a docs page includes them."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(heading, *rows, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(str(c).ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in (heading, *rows)]
    write_text(name, "\n".join([rule, lines[0], rule, *lines[1:], rule]))


def update_table(name, heading, rows, order):
    """As `write_table`, keeping those of its rows that were not measured again. `order` lists their first cells."""
    path, known = DOCS / "tables" / f"{name}.txt", {}
    if path.exists():
        lines = path.read_text(encoding="utf-8").splitlines()
        spans = [found.span() for found in re.finditer("=+", lines[0])]
        known = {cells[0]: cells for cells in ([line[a:b].strip() for a, b in spans] for line in lines[3:-1])}
    known |= {row[0]: row for row in rows}
    write_table(name, heading, [known[first] for first in order or known if first in known])


def write_text(name, text):
    print(f"\n{text}\n", flush=True)
    (DOCS / "tables").mkdir(exist_ok=True)
    (DOCS / "tables" / f"{name}.txt").write_text(f"{text}\n", encoding="utf-8")


def machine(*packages):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = named[1] if named else platform.processor()
    return f"Measured on {os.cpu_count()} cores of an {processor}, with Python {platform.python_version()}, {versions}."
