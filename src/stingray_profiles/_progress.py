"""Progress bars that stay out of the way."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec


@contextmanager
def progress_bar(wanted: bool | None, total: int | None, unit: str, done: int = 0) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each step. By default, only work of over a second shows, and only to a person."""
    notebook = "ipykernel" in sys.modules
    if not (notebook or (sys.stderr is not None and sys.stderr.isatty()) if wanted is None else wanted):
        yield lambda: None
        return
    if notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    with tqdm(total=total, initial=done, unit=unit, delay=0 if wanted else 1, leave=bool(wanted)) as bar:
        yield bar.update
