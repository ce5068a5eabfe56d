"""Where each free parameter stands in one vector, and so in a covariance matrix or a table.

The vector has the M coefficients, then the errors' parameters that a summary reports, which makes
m, then the errors' other parameters and the random effects' covariances, which makes D.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmoe.model.arrays import Positions
from spmoe.model.blocks import COEFFICIENTS, LINE, RANDOM, SCALES, SHARED, Block, Link
from spmoe.model.families import ErrorDistribution
from spmoe.model.observations import Columns


class Parameter(NamedTuple):
    block: Block
    expert: int  # counted from 0, or -1 if it is all experts'
    term: str


class Layout:
    """The free parameters of a model. Log-odds are against `reference`, by default the last."""

    def __init__(
        self, columns: Columns, errors: Sequence[ErrorDistribution], reference: int | None = None
    ) -> None:
        self.reference = len(errors) - 1 if reference is None else reference
        self.parameters: list[Parameter] = []
        self._positions: dict[str, dict[int, list[int]]] = defaultdict(
            dict
        )  # by block, then expert
        for block in COEFFICIENTS:
            experts = range(len(errors))
            if block == LINE and len(columns.shared) and len(errors) > 1:
                self._add_lines_with_shared_terms(columns, experts)
                continue
            terms = columns.terms(block)
            for k in experts:
                if block.link is not Link.LOG_ODDS or k != self.reference:
                    self._add(block, k, terms)
        self.n_coefficients = len(self)
        for k, each in enumerate(errors):
            for reported in each.reported:
                self._add(reported, k, [reported.name])
        self.n_reported = len(self)
        for k, each in enumerate(errors):  # the shapes go with the scales
            self._add(SCALES, k, [""] * (each.n_parameters - len(each.reported)))
        q = len(columns.random_terms)
        for k in range(len(errors)):  # the lower triangle of Lambda Lambda', by rows
            self._add(RANDOM, k, [""] * (q * (q + 1) // 2))
        self._reported_of_errors = tuple(errors[0].reported)

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def reported(self) -> list[Parameter]:
        return self.parameters[: self.n_reported]

    def of(self, block: Block, expert: int | None = None) -> Positions:
        """Return the positions of one expert's row of a block, or of all rows in turn.

        A shared coefficient is in every expert's row of `LINE`, at the same position.
        """
        rows = [row for k, row in self._positions[block.name].items() if expert in (k, None)]
        return np.array([position for row in rows for position in row], dtype=np.intp)

    def of_errors(self, expert: int) -> Positions:
        """Return the positions of an expert's error parameters, in the order of its derivatives."""
        return np.concatenate([self.of(b, expert) for b in (SCALES, *self._reported_of_errors)])

    def _add(self, block: Block, expert: int, terms: Sequence[str]) -> None:
        self._positions[block.name][expert] = list(range(len(self), len(self) + len(terms)))
        self.parameters += [Parameter(block, expert, term) for term in terms]

    def _add_lines_with_shared_terms(self, columns: Columns, experts: range) -> None:
        for k in experts:
            self._add(LINE, k, ["Intercept", *(columns.names[j] for j in columns.unshared)])
        self._add(SHARED, -1, [columns.names[j] for j in columns.shared])
        order = np.argsort([-1, *columns.unshared, *columns.shared])
        for row in self._positions[LINE.name].values():
            row[:] = np.append(row, self.of(SHARED))[order].tolist()
