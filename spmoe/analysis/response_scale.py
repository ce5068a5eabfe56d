"""The scale of an answer: the formula's left side, or the column that it transforms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from spmoe.data.design.coding import Coding
from spmoe.data.design.response import ResponseTransform
from spmoe.inference.prediction import predictive
from spmoe.inference.prediction.original_scale import ExpertMean, means_of
from spmoe.model.arrays import Array
from spmoe.model.fitted import Fitted

# A note tells of a mean that owes more than a third to the largest 1% of the errors. A lognormal's
# does from a standard deviation of 1.9.
_EXTREME, _MOST_FROM_EXTREMES = 0.01, 1 / 3
# A note tells of a row in which more than this probability lies outside the transform's range.
_MOST_OUTSIDE = 0.01


@dataclass(frozen=True)
class ResponseScale:
    """`transform` is the one to undo, and None on the scale that was fitted."""

    name: str
    transform: ResponseTransform | None = None

    @classmethod
    def of(cls, coding: Coding, original: bool) -> Self:
        text, transform = coding.response.expression.text, coding.response_transform
        if not original:
            return cls(text)
        if transform is None:
            raise ValueError(
                f"--original-scale cannot undo {text}. The formula's left side must be a function "
                "of one column that only rises or only falls, such as log(y), sqrt(y) or I(1/y) "
                "of positive values. Leave the option out."
            )
        return cls(transform.column, None if transform.is_identity else transform)

    @property
    def direction(self) -> int:
        """1 if it rises with the fitted response, and -1 if it falls."""
        return 1 if self.transform is None or self.transform.increasing else -1

    def doubt_about_means(self, fitted: Fitted, X: Array, offset: Array) -> str:
        """A sentence if an expert's mean, in a typical row, rests on a tail that few rows reach."""
        means = means_of(fitted, X, offset, self.transform)
        share = max(mean.share_of_extremes(_EXTREME) for mean in means)
        if share <= _MOST_FROM_EXTREMES:
            return ""
        return (
            f"An expert's mean of {self.name} rests on the far tail of its errors: {share:.0%} of "
            f"it comes from the most extreme {_EXTREME:.0%}."
        )


@dataclass(frozen=True, eq=False)
class Predictions:
    """The response's distribution in some rows, on one scale.

    The model may give a fitted response that the transform never does, such as a negative
    sqrt(y). That counts as the nearer end of the column's range: here, y = 0.
    """

    fitted: Fitted
    X: Array
    offset: Array
    given: predictive.Mixture
    scale: ResponseScale

    def expert_means(self) -> Array:
        """(n, K), with NaN for an expert whose mean is infinite."""
        experts = (expert.rescaled(-self.offset) for expert in self.given.experts)
        return np.column_stack(
            [ExpertMean(each, self.scale.transform).values() for each in experts]
        )

    def quantiles(self, probabilities: Array) -> Array:
        """(n, q). A monotone function maps quantiles to quantiles, in reverse if it falls."""
        levels = probabilities if self.scale.direction > 0 else 1 - probabilities
        values = predictive.quantiles(self.fitted, self.X, levels, self.given)
        values += self.offset[:, None]
        return values if self.scale.transform is None else self.scale.transform.inverse(values)

    def exceeding(self, value: float) -> Array:
        """P(response > value), (n,)."""
        if self.scale.transform is None:
            return self._tail(value, 1)
        lowest, highest = self._range
        if not lowest <= value < highest:
            return np.full(len(self.X), float(value < lowest))
        return self._tail(float(self.scale.transform.forward(value)), self.scale.direction)

    def notes(self) -> Iterator[str]:
        """What undoing the transform makes doubtful."""
        transform, name = self.scale.transform, self.scale.name
        if transform is None or len(self.X) == 0:
            return
        if doubt := self.scale.doubt_about_means(self.fitted, self.X, self.offset):
            yield f"{doubt} The median, from --quantiles 0.5, is more dependable."
        for end, side in zip(self._range, (-1, 1), strict=True):
            outside = self._tail(float(transform.forward(end)), side * self.scale.direction)
            if (many := outside > _MOST_OUTSIDE).any():
                yield (
                    f"In {many.sum():,} of {len(many):,} rows the model puts over "
                    f"{_MOST_OUTSIDE:.0%} (at most {outside.max():.0%}) on responses that no "
                    f"{name} gives. They count as {name} = {end:g}."
                )

    @property
    def _range(self) -> Array:
        """The least and the greatest value that the column can have."""
        assert self.scale.transform is not None
        return np.sort(self.scale.transform.inverse(np.array([-np.inf, np.inf])))

    def _tail(self, limit: float, side: int) -> Array:
        return predictive.tail(self.fitted, self.X, limit - self.offset, side, self.given)
