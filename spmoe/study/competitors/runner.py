"""The program that calls a user's `fit` or `draw` in Python. runner.R does the same for R.

`session.py` starts it with the file and the function's name as arguments. The two exchange lines:

    request   the user's arguments in the file's own language, a tab, and numbers. For `draw` those
              are n and the seed. For `fit` they are n p K seed, then X by rows and y in hexadecimal
    answer    MARKER, a tab, and "ready" with the line that defines the function; or "error"
              and a message; or "result" and its fields
    field     a key, its shape as 2x3, and its values by rows as the hexadecimal bytes of
              little-endian doubles; or "?" and a key that is not in KEYS. Tabs separate the fields

Any other line of output is the user's own. This file imports nothing from spmoe, so that a new
process is ready in a tenth of a second.
"""

import json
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
# What each function may return. runner.R is given these too.
KEYS = {
    "fit": (
        *("expert_coefficients", "gate_coefficients", "posterior", "log_likelihood"),
        *("n_parameters", "expert_std_errors", "gate_std_errors", "converged"),
    ),
    "draw": ("X", "y", "labels", "expert_coefficients", "gate_coefficients"),
}
SECONDS = "<seconds>"  # the key of the call's CPU time


def serve(file: Path, name: str) -> None:
    # Private copies, so that the user's code can neither read a request nor redirect an answer.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(*fields: str) -> None:
        print("\n" + MARKER, *fields, sep="\t", file=answers, flush=True)

    try:
        function = _load(file, name)
    except Exception as error:
        return answer("error", _described(error, file))
    answer("ready", str(getattr(getattr(function, "__code__", None), "co_firstlineno", "")))
    for request in requests:
        try:
            answer("result", *_called(function, name, request))
        except Exception as error:
            answer("error", _described(error, file))


def _load(file: Path, name: str) -> Callable[..., Any]:
    """Not by `import`, whose cache of compiled files can miss an edit."""
    sys.path.insert(0, str(file.parent))
    module = sys.modules["competitor"] = ModuleType("competitor")
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    if not callable(getattr(module, name, None)):
        raise TypeError(f"{file.name} defines no function {name}.")
    return getattr(module, name)


def _called(function: Callable[..., Any], name: str, request: str) -> Iterator[str]:
    own_arguments, _, rest = request.partition("\t")
    words = rest.split()
    arguments: tuple[Any, ...]
    if name == "draw":
        arguments = n, seed = tuple(map(int, words))
    else:
        n, p, n_experts, seed = map(int, words[:4])
        numbers = np.array([float.fromhex(word) for word in words[4:]])
        arguments = numbers[: n * p].reshape(n, p), numbers[n * p :], n_experts, seed
    # A function that ignores its seed still gives the same result in any worker.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    started = time.process_time()
    result = function(*arguments, **json.loads(own_arguments))
    yield _field(SECONDS, time.process_time() - started)
    if not isinstance(result, Mapping):
        raise TypeError(f"{name} must return a dict, not {type(result).__name__}.")
    for key, value in result.items():
        if key not in KEYS[name]:
            yield " ".join(["?", *str(key).split()])
        elif value is not None:
            yield _field(key, value)


def _field(key: str, value: Any) -> str:
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{key} must be a number or a rectangular array of numbers.") from None
    shape = "x".join(map(str, array.shape or (1,)))
    return " ".join([key, shape, array.astype("<f8").tobytes().hex()])


def _described(error: Exception, file: Path) -> str:
    """The error on one line, with the last line of the user's file that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(file)]
    place = f" ({file.name}, line {lines[-1]})" if lines else ""  # A SyntaxError names its own.
    return " ".join(f"{type(error).__name__}: {error}{place}".split())


if __name__ == "__main__":
    serve(Path(sys.argv[1]), sys.argv[2])
