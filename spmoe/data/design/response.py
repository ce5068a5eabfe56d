"""The transform that a formula's left side applies to a column, and the way back."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmoe.data.design.expressions import Expression, State
from spmoe.data.design.functions import FUNCTIONS, OPERATORS, numbers
from spmoe.data.design.syntax import Call, Constant, Name, Node, Operation
from spmoe.data.design.transforms import Learned

# ("affine", a, b) is a u + b. The others are ("log",), ("exp",) and ("power", p), for u >= 0.
Step = tuple[Any, ...]
Steps = tuple[Step, ...]

_RELATIVE_NUDGE = 1e-6
_STEPS_OF_FUNCTIONS: dict[str, Steps] = {
    "log": (("log",),),
    "log2": (("log",), ("affine", 1 / log(2), 0.0)),
    "log10": (("log",), ("affine", 1 / log(10), 0.0)),
    "log1p": (("affine", 1.0, 1.0), ("log",)),
    "exp": (("exp",),),
    "expm1": (("exp",), ("affine", 1.0, -1.0)),
    "sqrt": (("power", 0.5),),
    "as.numeric": (),
    "I": (),
}


@dataclass(frozen=True)
class ResponseTransform:
    """A monotone function of one column, as `steps` from the column outwards.

    A power is monotone only on one side of zero, and the positive side is taken.
    """

    column: str
    steps: Steps

    @property
    def is_identity(self) -> bool:
        return not self.steps

    @property
    def increasing(self) -> bool:
        return sum(len(step) > 1 and step[1] < 0 for step in self.steps) % 2 == 0

    def forward(self, y: ArrayLike) -> np.ndarray:
        """The response for these values of the column: NaN outside the transform's domain."""
        u = np.asarray(y, dtype=float)
        with np.errstate(all="ignore"):
            for step in self.steps:
                match step:
                    case ("affine", a, b):
                        u = a * u + b
                    case ("log",):
                        u = np.log(u)
                    case ("exp",):
                        u = np.exp(u)
                    case ("power", p):
                        u = np.where(u < 0, np.nan, u) ** p
        return u

    def holds_for(self, y: ArrayLike) -> bool:
        """Whether all these values are in the domain, as negative ones are not for y^2."""
        return bool(np.isfinite(self.forward(y)).all())

    def inverse(self, response: ArrayLike) -> np.ndarray:
        """The column's values. A response beyond the range of `forward` counts as its end."""
        u = np.asarray(response, dtype=float)
        with np.errstate(all="ignore"):
            for step in reversed(self.steps):
                match step:
                    case ("affine", a, b):
                        u = (u - b) / a
                    case ("log",):
                        u = np.exp(u)
                    case ("exp",):
                        u = np.log(np.maximum(u, 0))
                    case ("power", p):
                        u = np.maximum(u, 0) ** (1 / p)
        return u


def transform_of(response: Expression, state: State) -> ResponseTransform | None:
    """Describe a response, or give None unless it is a monotone function of one column."""
    if len(response.columns) > 1:
        return None
    keys = sorted(state, key=lambda key: int(key.partition("@")[2]))
    try:
        steps = _read(response.tree, (state[key] for key in keys))
    except (_NotInvertible, ZeroDivisionError):
        return None
    return ResponseTransform(response.columns[0], steps) if isinstance(steps, tuple) else None


def direction_of(response: Expression, state: State, rows: pd.DataFrame, column: str) -> np.ndarray:
    """In each row, 1 if the response rises with the column, -1 if it falls, and otherwise 0."""
    y, here = numbers(rows[column]), numbers(response.evaluate(rows, state))
    nudge = _RELATIVE_NUDGE * np.where(y == 0, np.abs(y).max() or 1, np.abs(y))
    rise = np.zeros(len(rows))
    # Each side alone, since one may be flat or undefined, as at the corner of pmin(y, 10).
    for side in (-1, 1):
        moved = rows.assign(**{column: y + side * nudge})
        if (defined := response.defined(moved, state)).any():
            there = numbers(response.evaluate(moved[defined], state))
            rise[defined] += side * np.sign(there - here[defined])
    return np.sign(rise).astype(int)


class _NotInvertible(Exception):
    pass


def _read(node: Node, learned: Iterator[Learned]) -> Steps | float:
    """The steps of a part that holds the column, or the value of one that does not.

    `learned` gives the state of each scale() and center(), in the order in which they are written.
    """

    def below(part: Node) -> Steps | float:
        return _read(part, learned)

    match node:
        case Name():
            return ()
        case Constant(float(value)):
            return value
        case Operation("{" | "+", (inner,)):
            return below(inner)
        case Operation("-", (inner,)):
            return _combine("-", 0.0, below(inner))
        case Operation(operator, (left, right)):
            return _combine(operator, below(left), below(right))
        case Call("log", (inner, base), ()) | Call("log", (inner,), (("base", base),)):
            return _combine("/", below(Call("log", (inner,))), below(Call("log", (base,))))
        case Call(function, (inner, *_)):
            name = function.removeprefix("np.")
            if name in ("scale", "center"):
                state = next(learned)
                centred = _combine("-", below(inner), float(state["shift"]))
                return _combine("/", centred, float(state["divisor"]))
            if name in _STEPS_OF_FUNCTIONS:
                if isinstance(argument := below(inner), tuple):
                    return _then(argument, *_STEPS_OF_FUNCTIONS[name])
                return argument if name == "I" else _value(FUNCTIONS[name].compute, argument)
    raise _NotInvertible


def _combine(operator: str, left: Steps | float, right: Steps | float) -> Steps | float:
    match left, operator, right:
        case (float(a), _, float(b)) if operator in OPERATORS:
            return _value(OPERATORS[operator].compute, a, b)
        case (tuple(steps), "+", float(c)) | (float(c), "+", tuple(steps)):
            return _then(steps, ("affine", 1.0, c))
        case (tuple(steps), "*", float(c)) | (float(c), "*", tuple(steps)):
            return _then(steps, ("affine", c, 0.0))
        case (tuple(steps), "-", float(c)):
            return _then(steps, ("affine", 1.0, -c))
        case (float(c), "-", tuple(steps)):
            return _then(steps, ("affine", -1.0, c))
        case (tuple(steps), "/", float(c)):
            return _then(steps, ("affine", 1 / c, 0.0))
        case (float(c), "/", tuple(steps)):
            return _then(steps, ("power", -1.0), ("affine", c, 0.0))
        case (tuple(steps), "^" | "**", float(p)):
            return _then(steps, ("power", p))
        case (float(base), "^" | "**", tuple(steps)) if base > 0:
            return _then(steps, ("affine", log(base), 0.0), ("exp",))
        case (tuple(above), "/", tuple(below)):
            # (a u + b) / (c u + d) = a / c + (b - a d / c) / (c u + d), as in the odds y / (1 - y).
            (shared, a, b), (other, c, d) = _last_affine(above), _last_affine(below)
            if shared == other:
                return _then(below, ("power", -1.0), ("affine", b - a * d / c, a / c))
    raise _NotInvertible


def _value(function: Any, *arguments: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(*map(np.asarray, arguments)))


def _last_affine(steps: Steps) -> tuple[Steps, float, float]:
    """Split steps into those that give u, and the a and b of a last a u + b."""
    if steps and steps[-1][0] == "affine":
        return steps[:-1], steps[-1][1], steps[-1][2]
    return steps, 1.0, 0.0


def _then(steps: Steps, *further: Step) -> Steps:
    """Append steps, merging affine neighbours and leaving out those that change nothing."""
    for step in further:
        if len(step) > 1 and (step[1] == 0 or not np.isfinite(step[1:]).all()):
            raise _NotInvertible
        if step[0] == "affine":
            steps, a, b = _last_affine(steps)
            step = ("affine", step[1] * a, step[1] * b + step[2])
        if step not in (("affine", 1, 0), ("power", 1)):
            steps += (step,)
    return steps
