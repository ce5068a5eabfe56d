"""The expressions a formula may hold, such as log(x) or poly(x, 2).

They are interpreted here and never handed to Python, so a model file cannot run code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from spmoe.data.design.arguments import constants, settings_of
from spmoe.data.design.functions import (
    FUNCTIONS,
    OPERATORS,
    Function,
    Undefined,
    Value,
    is_among,
    numbers,
)
from spmoe.data.design.syntax import Call, Constant, Name, Node, Operation, parse, walk, write
from spmoe.data.design.transforms import TRANSFORMS, Learned
from spmoe.data.names import level_label

_CATEGORY_MARKERS = ("C", "factor", "as.factor")
MAX_LENGTH = 500

# What each transform of an expression has learned, under a key such as "scale@0".
State = dict[str, Learned]


@dataclass(frozen=True)
class _Scope:
    table: pd.DataFrame
    state: State
    anchor: pd.DataFrame | None

    @property
    def anchored(self) -> "_Scope":
        return self if self.anchor is None else _Scope(self.anchor, self.state, None)


_Compute = Callable[[_Scope], Value]


class Expression:
    """One variable of a formula: a column, or a function of columns.

    Attributes
    ----------
    columns, text_columns : list of str
        The columns it reads, and those of them that it takes as categories or compares with text.
    compared : list of (str, str)
        Each column and text that it compares, as in g == "a".
    column : str or None
        The column whose own values it has, as `g` and `C(g)` do.
    categorical : bool
        Whether it is marked as categories, as by `C()` or `cut()`.
    reference, declared : str or None, list of str
        The reference level and the order of levels, where the formula gives them.
    learns : bool
        Whether it holds a transform.
    tree : Node
        What it computes, without the calls that only say how to code it.
    """

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.text = text
        self.is_column = is_column
        self.columns: list[str] = []
        self.compared: list[tuple[str, str]] = []
        self.categorical = False
        self.reference: str | None = None
        self.declared: list[str] = []
        self._n_transforms = 0
        if len(text) > MAX_LENGTH and not is_column:
            raise ValueError(f"{text[:40]}... is too long. Compute it as a column of the file.")
        self.tree = self._without_marks(Name(text) if is_column else parse(text))
        self._compute = self._compile(self.tree)
        self.column = self.tree.name if isinstance(self.tree, Name) else None
        self.text_columns = [name for name, _ in self.compared]
        if self.categorical and self.column is not None:
            self.text_columns.append(self.column)
        self.learns = self._n_transforms > 0
        if not self.columns:
            raise ValueError(f"{text} uses no column. Take it out of the formula.")

    def __reduce__(self) -> tuple[Callable[[str], "Expression"], tuple[str]]:
        # All else follows from the text, and the compiled closures cannot be pickled.
        return partial(Expression, is_column=self.is_column), (self.text,)

    def evaluate(
        self, table: pd.DataFrame, state: State, anchor: pd.DataFrame | None = None
    ) -> pd.Series | np.ndarray:
        """A column as it is stored, categories, or an array with a row for each of the table's.

        Transforms reuse `state`, or fill it in if it is empty. Given an `anchor`, of which the
        table is a slight change, whatever jumps keeps the value that it has there.
        """
        try:
            return self._finite(_Scope(table, state, anchor))
        except Undefined as error:
            if error.reason:
                raise ValueError(error.reason) from None
            raise self._not_finite(np.broadcast_to(error.rows, len(table)), table) from None

    def defined(
        self, table: pd.DataFrame, state: State, anchor: pd.DataFrame | None = None
    ) -> np.ndarray:
        """The rows in which it has a finite value. Nothing is learned from the others."""
        usable = table[self.columns].notna().all(axis=1).to_numpy(copy=True)
        while usable.any():
            try:
                anchored = None if anchor is None else anchor.loc[usable, self.columns]
                self._finite(_Scope(table.loc[usable, self.columns], state, anchored))
                break
            except Undefined as error:
                usable[usable] = ~error.rows
        return usable

    def _finite(self, scope: _Scope) -> pd.Series | np.ndarray:
        with np.errstate(all="ignore"):
            values = self._compute(scope)
        assert not isinstance(values, str)  # it reads a column
        if values.dtype.kind == "f" and not (finite := np.isfinite(np.asarray(values))).all():
            raise Undefined(~finite.reshape(len(finite), -1).all(axis=1))
        return values

    def _without_marks(self, node: Node) -> Node:
        """Read the calls around an expression that only say how to code it."""
        match node:
            case Call("I", (inner,), ()) | Operation("{", (inner,)):
                return self._without_marks(inner)
            case Call("relevel", (inner, *_)):
                reference = settings_of(node, {"ref": str}).get("ref")
            case Call(name, (inner, Call("contr.treatment" | "Treatment") as base), ()) if (
                name in _CATEGORY_MARKERS
            ):
                base = Call(base.function, (inner, *base.arguments), base.keywords)
                given = settings_of(base, {"base": object, "reference": object})
                reference = next(iter(given.values()), None)
            case Call(name, (inner, *_)) if name in _CATEGORY_MARKERS:
                types = {"ref": object} if name == "C" else {"levels": tuple, "ref": object}
                if name == "C" and len(node.arguments) > 1:
                    raise ValueError(
                        f"{self.text}: categories are always compared with a reference level. "
                        "Choose it as in C(g, ref='b')."
                    )
                settings = settings_of(node, types)
                reference = settings.get("ref")
                self.declared = self.declared or [*map(level_label, settings.get("levels", ()))]
            case _:
                return node
        self.categorical = True
        if reference is not None and self.reference is None:
            self.reference = level_label(reference)
        return self._without_marks(inner)

    def _compile(self, node: Node) -> _Compute:
        match node:
            case Name(name):
                self.columns += [name] * (name not in self.columns)
                return lambda scope: _stored(scope.table[name])
            case Constant(value):
                return lambda scope: value if isinstance(value, str) else np.asarray(value)
            case Call("I", (inner,), ()) | Operation("{", (inner,)):
                return self._compile(inner)
            case Operation("%in%", (inner, listed)) if choices := constants(listed):
                self._note_compared(inner, listed)
                among = Function(lambda value: is_among(value, choices), steps=True)
                return self._apply(among, (inner,))
            case Operation(operator, operands) if operator in OPERATORS:
                if operator in ("==", "!="):
                    self._note_compared(*operands)
                    self._note_compared(*reversed(operands))
                return self._apply(OPERATORS[operator], operands)
            case Call("log", (inner,), (("base", base),)):
                return self._apply(FUNCTIONS["log"], (inner, base))
            case Call("cut", (_, *_)) if node is self.tree:
                return self._cut(node)
            case Call(function, (_, *_) as arguments, keywords):
                name = function.removeprefix("np.")
                if name in FUNCTIONS and len(arguments) in FUNCTIONS[name].arities and not keywords:
                    return self._apply(FUNCTIONS[name], arguments)
                if name in TRANSFORMS and not (
                    TRANSFORMS[name].basis and (node is not self.tree or self.categorical)
                ):
                    return self._transform(name, node)
        functions = ", ".join(["I", *FUNCTIONS, *TRANSFORMS, "cut", *_CATEGORY_MARKERS, "relevel"])
        raise ValueError(
            f"{write(node)} is not an expression that a formula can hold"
            f"{'' if node is self.tree else f' inside {self.text}'}. Use arithmetic, comparisons "
            f"and {functions}; put unusual column names in backticks; compute anything else as a "
            "column of the file."
        )

    def _note_compared(self, node: Node, other: Node) -> None:
        if isinstance(node, Name):
            self.compared += [(node.name, c) for c in constants(other) if isinstance(c, str)]

    def _apply(self, function: Function, operands: tuple[Node, ...]) -> _Compute:
        parts = [self._compile(operand) for operand in operands]

        def compute(scope: _Scope) -> Value:
            scope = scope.anchored if function.steps else scope
            return function.compute(*(part(scope) for part in parts))

        return compute

    def _finite_argument(self, call: Call) -> Callable[[_Scope], np.ndarray]:
        if not any(isinstance(node, Name) for node in walk(call.arguments[0])):
            raise ValueError(f"{write(call)} uses no column. Take it out of the formula.")
        argument = self._compile(call.arguments[0])

        def compute(scope: _Scope) -> np.ndarray:
            x = numbers(argument(scope))
            if not np.isfinite(x).all():
                raise Undefined(~np.isfinite(x))
            return x

        return compute

    def _transform(self, name: str, call: Call) -> _Compute:
        key, self._n_transforms = f"{name}@{self._n_transforms}", self._n_transforms + 1
        argument = self._finite_argument(call)
        settings = settings_of(call, TRANSFORMS[name].settings)

        def compute(scope: _Scope) -> Value:
            x, learned = argument(scope), scope.state.setdefault(key, {})
            try:
                values = TRANSFORMS[name].compute(x, learned, **settings)
            except ValueError as error:
                raise ValueError(f"{self.text} cannot be computed: {error}.") from None
            if name == "bs" and scope.anchor is None:
                remedy = "Leave the row out, fit with wider Boundary.knots, or use ns()."
                outside = (x < learned["lower_bound"]) | (x > learned["upper_bound"])
                bounds = learned["lower_bound"], learned["upper_bound"]
                self._refuse_outside(outside, x, bounds, scope.table, remedy)
            return values

        return compute

    def _cut(self, call: Call) -> _Compute:
        self.categorical = True
        argument = self._finite_argument(call)
        settings = settings_of(
            call, {"breaks": list, "labels": tuple, "include.lowest": bool, "right": bool}
        )
        breaks, right = sorted(settings.get("breaks", [])), settings.get("right", True)
        if len(set(breaks)) < max(len(breaks), 3):
            raise ValueError(
                f"{self.text} needs three or more distinct breaks, as in cut(age, c(0, 40, Inf))."
            )
        ends = [level_label(value).replace("inf", "Inf") for value in breaks]
        labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
        closed = settings.get("include_lowest", False)
        if closed:
            labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
        labels = [level_label(label) for label in settings.get("labels", labels)]
        if not len(set(labels)) == len(labels) == len(breaks) - 1:
            raise ValueError(f"{self.text} needs {len(breaks) - 1} distinct labels.")

        def compute(scope: _Scope) -> Value:
            x = argument(scope.anchored)
            codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
            if closed:
                codes[x == breaks[0]], codes[x == breaks[-1]] = 0, len(labels) - 1
            outside, bounds = (codes < 0) | (codes == len(labels)), (breaks[0], breaks[-1])
            remedy = "Widen the breaks, as with -Inf and Inf, or set include.lowest=TRUE."
            self._refuse_outside(outside, x, bounds, scope.table, remedy)
            return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels)), scope.table.index)

        return compute

    def _refuse_outside(
        self,
        outside: np.ndarray,
        x: np.ndarray,
        bounds: tuple[float, float],
        table: pd.DataFrame,
        remedy: str,
    ) -> None:
        if outside.any():
            raise Undefined(
                outside,
                f"{self.text} runs from {bounds[0]:g} to {bounds[1]:g}, but row "
                f"{table.index[outside.argmax()]} has {x[outside.argmax()]:g}. {remedy}",
            )

    def _not_finite(self, broken: np.ndarray, table: pd.DataFrame) -> ValueError:
        first = int(broken.argmax())
        inputs = ", ".join(
            f"{name} = {level_label(table[name].iloc[first])}" for name in self.columns
        )
        return ValueError(
            f"{self.text} is not a finite number in row {table.index[first]}, where {inputs} "
            f"({broken.sum():,} of {len(table):,} rows). Change the formula or those rows."
        )


Term = tuple[Expression, ...]


def _stored(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {column.name!r} holds {column.dtype}, which a formula cannot use. Turn it "
            "into a number, such as days since the start, or leave it out."
        )
    return column
