"""How notes, progress and mistakes reach the user, in Python or on the command line.

Messages name options as flags, and the reporter respells them.
"""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import fields
from pathlib import Path
from typing import Any

from spmoe.analysis.options.settings import FitSettings
from spmoe.data.reading.options import ReadOptions
from spmoe.model.cautions import Caution, FitWarning

Step = Callable[[int], object] | None

_KEYWORDS = [field.name for options in (FitSettings, ReadOptions) for field in fields(options)]
_FLAG = "--({})(?![\\w-])".format(
    "|".join([*_KEYWORDS, "id", "skip_row", "out", "known", "exceeds"]).replace("_", "-")
)


class Reporter:
    """Reports to a Python user, who gets warnings and no progress."""

    def spell(self, text: str) -> str:
        text = re.sub(rf" \({_FLAG}\)", "", text)  # a flag that only repeats its keyword
        return re.sub(_FLAG, lambda flag: f"`{flag[1].replace('-', '_')}`", text)

    def options(self, values: Mapping[str, Any]) -> str:
        """Write options with their values, as the user would give them."""
        return ", ".join(f"{name}={value!r}" for name, value in values.items())

    def note(self, text: str, kind: str = "data") -> None:
        """Say at once what was assumed or left out."""
        self.caution(Caution(kind, text))

    def caution(self, caution: Caution) -> None:
        """Draw attention to something that the printout also says."""
        warnings.warn(FitWarning(str(caution), kind=caution.kind), stacklevel=_depth_in_package())

    def progress(self, task: str, steps: int | None = None) -> AbstractContextManager[Step]:
        """Yield what to call after each step of a task."""
        return nullcontext()


_CURRENT: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting_to(reporter: Reporter | None = None) -> Iterator[Reporter]:
    """Use `reporter`, or go on with the present one, and put errors in its terms."""
    reporter = reporter or _CURRENT.get() or Reporter()
    token = _CURRENT.set(reporter)
    try:
        yield reporter
    except ValueError as error:
        error.args = tuple(reporter.spell(a) if isinstance(a, str) else a for a in error.args)
        raise
    finally:
        _CURRENT.reset(token)


def _depth_in_package() -> int:
    """The stack level of the user's own line."""
    package, frame, level = Path(__file__).parents[2], sys._getframe(1), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    return level
