"""What passes to and from a user's function: its arguments, and the arrays that it returns."""

import difflib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spmoe.study.competitors.runner import KEYS, SECONDS


class FailedFitError(Exception):
    """The user's function gave no usable result. The message says why."""


def encoded_arguments(arguments: Mapping[str, Any], for_r: bool) -> str:
    """One line of ASCII: JSON for Python, and for R an expression made of constants alone."""
    arguments = _with_infinities(arguments)
    return _in_r(arguments) if for_r else json.dumps(arguments)


def _with_infinities(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _with_infinities(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_infinities(item) for item in value]
    return {"inf": math.inf, "-inf": -math.inf}.get(str(value).lower(), value)


def _in_r(value: Any) -> str:
    if isinstance(value, Mapping):
        names, items = (", ".join(map(_in_r, part)) for part in (value, value.values()))
        return f"structure(list({items}), names = c({names}))"
    if isinstance(value, list):
        kinds = {float if type(item) is int else type(item) for item in value}
        is_vector = len(kinds) == 1 and kinds <= {float, str, bool}
        return f"{'c' if is_vector else 'list'}({', '.join(map(_in_r, value))})"
    if isinstance(value, str):
        return '"' + "".join(f"\\U{{{ord(character):x}}}" for character in value) + '"'
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return repr(value).replace("inf", "Inf")


class Answer:
    """The result of one call, from the fields that `runner.py` describes."""

    def __init__(self, function: str, fields: Iterable[str]) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        remarks = []
        for field in fields:
            key, _, rest = field.partition(" ")
            if key == "?":
                close = difflib.get_close_matches(rest, KEYS[function], n=1)
                advice = f" Did you mean {close[0]}?" if close else ""
                remarks.append(f"The result's key {rest!r} is unknown, and is not used.{advice}")
            else:
                shape, _, values = rest.partition(" ")
                array = np.frombuffer(bytes.fromhex(values), "<f8").astype(float)
                self.arrays[key] = array.reshape([int(size) for size in shape.split("x")])
        self.remark = " ".join(remarks)
        self.seconds = self.arrays.pop(SECONDS).item()

    def array(self, key: str, shape: tuple[int, ...], *, finite: bool = True) -> np.ndarray:
        """The array under `key`. Axes of length 1 may be left out, as R does by itself."""
        if 0 in shape and not np.size(self.arrays.get(key, [])):
            return np.empty(shape)  # One expert has no gate.
        array = self.required(key)
        if array.squeeze().shape != tuple(size for size in shape if size != 1):
            found, wanted = (" x ".join(map(str, sizes)) for sizes in (array.shape, shape))
            raise FailedFitError(
                f"{key} has the shape {found}, and must be {wanted or 'one number'}."
            )
        if finite and not np.isfinite(array).all():
            raise FailedFitError(f"{key} has a value that is not finite.")
        return array.reshape(shape)

    def required(self, key: str) -> np.ndarray:
        if key not in self.arrays:
            raise FailedFitError(f"The result lacks {key}. {self.remark}".strip())
        return self.arrays[key]
