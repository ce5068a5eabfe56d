"""The directions in which the data leave a fit's coefficients free, and what depends on them.

A combination c'b of the coefficients b is estimable if c'd = 0 for every free direction d.
`identification` finds the directions. In the shapes, K counts experts and p the columns of X.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spmoe.model.arrays import Array, Positions
from spmoe.model.cautions import Caution

# An expert with a lower probability than this is taken to have no part in a row.
NEGLIGIBLE = 0.01
# A quantity is estimable if it moves less than this while the free rows' line moves by one.
_ROUNDING = 1e-6
_TERMS_NAMED = 8


@dataclass(frozen=True, eq=False)
class FreeDirections:
    """Changes of coefficients that do not lower the likelihood, however far they are taken.

    Each array is (directions, 1 + p): the change in the intercept, then in each column's slope.
    A direction moves the fitted rows' line, or log-odds, by at most one.

    A separated gate is not free in this sense, since its probabilities are determined: they are
    0 and 1. The gate is free only where no response says which expert a row is from.
    """

    # An array for each expert's line, then one for the gate; or none, if nothing is free.
    parts: tuple[Array, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.parts)

    @property
    def experts(self) -> tuple[Array, ...]:
        return self.parts[:-1]

    def estimable(self, combinations: Array) -> NDArray[np.bool_]:
        """Tell, for m combinations of the experts' coefficients, (m, K, 1 + p), which are so."""
        result = np.ones(len(combinations), bool)
        for k, directions in enumerate(self.experts):
            result &= (np.abs(combinations[:, k] @ directions.T) <= _ROUNDING).all(axis=1)
        return result

    def moves_lines(self, X: Array) -> NDArray[np.bool_]:
        """Tell where an expert's line is not determined, (n, K); or (n, 1) if nothing is free."""
        moved = [moves(directions, X) for directions in self.experts]
        return np.column_stack(moved or [np.zeros(len(X), bool)])

    def moves_gate(self, X: Array) -> NDArray[np.bool_]:
        """Tell where the gate's probabilities are not determined, (n,)."""
        return moves(self.parts[-1], X) if self else np.zeros(len(X), bool)

    def moves_predictions(self, X: Array, shares: Array) -> NDArray[np.bool_]:
        """Tell where a mixture with the experts' `shares`, (n, K), is not determined, (n,)."""
        return (self.moves_lines(X) & (shares > NEGLIGIBLE)).any(axis=1) | self.moves_gate(X)

    def determined_shares(self, X: Array, shares: Array) -> Array:
        """Set to zero the negligible `shares`, (n, K), of experts whose line is free.

        Where the search happened to leave such a line then has no part in a prediction.
        """
        if not self:
            return shares
        shares = np.where(self.moves_lines(X) & (shares <= NEGLIGIBLE), 0.0, shares)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def reordered(self, order: Positions) -> Self:
        """The same for a fit whose expert k is this one's `order[k]`."""
        return type(self)((*(self.parts[k] for k in order), self.parts[-1])) if self else self

    def cautions(self, names: Sequence[str]) -> Iterator[Caution]:
        """Name the coefficients that move with a free direction. `names` are those of X."""
        if not self:
            return
        terms, n_experts = np.array(["Intercept", *names], dtype=object), len(self.experts)
        places = [f" in expert {k}" * (n_experts > 1) for k in range(1, n_experts + 1)]
        named = [
            _listed(terms[directions.any(axis=0)]) + place
            for directions, place in zip(self.parts, [*places, " in the gate"], strict=True)
            if len(directions)
        ]
        is_free = np.count_nonzero(np.vstack(self.parts), axis=0) > 0
        remedy = "To do without such a coefficient, leave its column out of the model."
        yield Caution(
            "inestimable",
            f"The data do not determine these coefficients: {'; '.join(named)}. This happens when "
            "the rows of an expert that would decide one, such as those of a category, are all "
            "censored on one side, or when it has no such rows. A summary leaves them blank, and "
            "its other estimates stand."
            + " An intercept is blank if they are the rows of a reference level."
            * int(is_free[0]),
            remedy,
            columns=tuple(terms[1:][is_free[1:]]),
        )

    def to_list(self) -> list[Any]:
        return [directions.tolist() for directions in self.parts]

    @classmethod
    def from_list(cls, stored: Sequence[Any], shape: tuple[int, int]) -> Self:
        """Read `to_list`'s result, for experts' coefficients of `shape` (K, 1 + p)."""
        n_experts, width = shape
        parts = tuple(np.array(part, dtype=float).reshape(len(part), width) for part in stored)
        if len(parts) not in (0, n_experts + 1) or not all(np.isfinite(p).all() for p in parts):
            raise ValueError("'free_directions' does not hold numbers for each expert and the gate")
        return cls(parts)


def moves(directions: Array, X: Array) -> NDArray[np.bool_]:
    """Tell which rows of X, (n, p), have a line that one of `directions`, (m, 1 + p), moves."""
    changes = directions[:, 0] + X @ directions[:, 1:].T
    return np.asarray((np.abs(changes) > _ROUNDING).any(axis=1))


def arbitrary_predictions(moved: NDArray[np.bool_]) -> Iterator[Caution]:
    """Caution against the predictions of the rows that are `moved` by a free direction."""
    if moved.any():
        yield Caution(
            "inestimable",
            f"The predictions of {moved.sum():,} of {len(moved):,} rows, the first at position "
            f"{moved.argmax()}, are arbitrary: they need a coefficient that the data leave free.",
            "Ignore them, or fit again without the columns that the summary leaves blank.",
        )


def _listed(terms: NDArray[np.object_]) -> str:
    more = f" and {len(terms) - _TERMS_NAMED:,} more" * (len(terms) > _TERMS_NAMED)
    return ", ".join(map(repr, terms[:_TERMS_NAMED])) + more
