"""This module handles Ctrl-C while the command is still importing.

It is the package's first import, and so it imports nothing slow.
"""

import gc
import os
import signal
import sys
import threading

_USUAL_COLLECTION = gc.get_threshold()


def _stop(*_: object) -> None:
    print("Stopped.", file=sys.stderr, flush=True)
    os._exit(130)


def _is_the_command() -> bool:
    name = os.path.splitext(os.path.basename(sys.argv[0]))[0] if sys.argv else ""
    return name == "stingray-profiles" or (name == "-m" and "stingray_profiles" in sys.orig_argv)


def started() -> None:
    """Make Ctrl-C raise `KeyboardInterrupt` again, so that checkpoints are saved."""
    if signal.getsignal(signal.SIGINT) is _stop:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gc.freeze()  # The garbage collector then skips what the imports made, which saves a tenth of a short run.
        gc.set_threshold(*_USUAL_COLLECTION)


# During imports, a KeyboardInterrupt would end in a traceback, or become an ImportError inside a compiled module.
if _is_the_command() and threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, _stop)
    gc.set_threshold(100 * _USUAL_COLLECTION[0])  # Imports make many objects and no garbage.
