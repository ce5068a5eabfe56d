"""The program that calls a Python competitor's `fit`. runner.R does the same for R.

`session.py` starts it with the competitor's file as its argument. The two exchange lines:

    request   n p K seed, then X by rows, then y; the numbers of X and y in hexadecimal
    answer    MARKER, a tab, and "ready", or "error" and a message, or "result" and its fields
    field     a key, its shape as 2x3, and its values by rows; tabs separate the fields

Any other line of output is the competitor's own. This file imports nothing from spmoe, so that a
new process is ready in a tenth of a second.
"""

import os
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

MARKER = "<spmoe-answer>"
KEYS = ("expert_coefficients", "gate_coefficients", "posterior", "log_likelihood", "n_parameters")


def serve(file: Path) -> None:
    # Private copies, so that the competitor can neither read a request nor redirect an answer.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(*fields: str) -> None:
        print("\n" + MARKER, *fields, sep="\t", file=answers, flush=True)

    try:
        fit = _load(file)
    except Exception as error:
        return answer("error", _described(error, file))
    answer("ready")
    for request in requests:
        try:
            answer("result", *_fitted(fit, request))
        except Exception as error:
            answer("error", _described(error, file))


def _load(file: Path) -> Callable[..., Any]:
    """Not by `import`, whose cache of compiled files can miss an edit."""
    sys.path.insert(0, str(file.parent))
    module = sys.modules["competitor"] = ModuleType("competitor")
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    if not callable(getattr(module, "fit", None)):
        raise TypeError(f"{file.name} defines no function fit(X, y, n_experts, seed).")
    return module.fit


def _fitted(fit: Callable[..., Any], request: str) -> Iterator[str]:
    words = request.split()
    n, p, n_experts, seed = map(int, words[:4])
    numbers = np.array([float.fromhex(word) for word in words[4:]])
    # A competitor that ignores its seed still gives the same fit in any worker.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    started = time.process_time()
    result = fit(numbers[: n * p].reshape(n, p), numbers[n * p :], n_experts, seed)
    yield _field("seconds", time.process_time() - started)
    if not isinstance(result, Mapping):
        raise TypeError(f"fit must return a dict, not {type(result).__name__}.")
    yield from (_field(key, result[key]) for key in KEYS if result.get(key) is not None)


def _field(key: str, value: Any) -> str:
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{key} must be a number or a rectangular array of numbers.") from None
    shape = "x".join(map(str, array.shape or (1,)))
    return " ".join([key, shape, *map(repr, array.ravel().tolist())])


def _described(error: Exception, file: Path) -> str:
    """The error on one line, with the last line of the competitor's file that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(file)]
    place = f" ({file.name}, line {lines[-1]})" if lines else ""  # A SyntaxError names its own.
    return " ".join(f"{type(error).__name__}: {error}{place}".split())


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
