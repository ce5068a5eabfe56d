"""Settings for a process that runs one command on a user's data and exits."""

import atexit
import gc
import io
import sys


def prepare_process() -> None:
    """Call before the heavy imports."""
    # Searching the imported libraries for cycles, over and over and again at exit, takes a
    # quarter of a small fit's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A name that the terminal's code page lacks must not cost the user the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
