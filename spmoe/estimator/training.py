"""What an estimator remembers of the data that it was fitted to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spmoe.inference.covariance.survey import SurveyDesign, survey_design
from spmoe.inference.prediction.predictive import Evidence, Mixture, given_evidence, group_evidence
from spmoe.model import validation
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


@dataclass(frozen=True, eq=False)
class Training:
    """A pickle keeps all but `rows`. A model from `from_dict` has none of this."""

    rows: Observations | None = None
    design: SurveyDesign | None = None
    structure: frozenset[str] = frozenset()  # which of "censoring" and "groups" the rows had
    response_digest: bytes = b""  # to recognize such rows
    evidence: Evidence | None = None  # in place of grouped rows

    @classmethod
    def of(cls, rows: Observations | None, design: SurveyDesign | None = None) -> Self:
        structure = {n for n in ("censoring", "groups") if getattr(rows, n, None) is not None}
        return cls(rows, design, frozenset(structure), _digest(rows) if rows and structure else b"")

    def without_rows(self, fitted: Fitted) -> Self:
        return replace(self, rows=None, evidence=self._evidence(fitted))

    def omissions(self, rows: Observations, given: Mapping[str, object]) -> Iterator[Caution]:
        """Caution against passing the fitted rows again without their censoring or groups."""
        omitted = " and ".join(sorted(self.structure - set(given)))
        if omitted and _digest(rows) == self.response_digest:
            yield Caution(
                "structure_omitted",
                f"These rows were fitted with {omitted}, and are now taken without.",
                f"Pass {omitted} again.",
            )

    def mixture(self, fitted: Fitted, X: Array, groups: ArrayLike | None) -> Mixture:
        """The distribution in new rows, given the fitted rows of their `groups`."""
        if groups is None:
            return Mixture(fitted.experts(X), fitted.gate(X))
        if (evidence := self._evidence(fitted)) is None:
            raise ValueError(
                "Predicting for groups needs the rows of a fit with groups, and this model has "
                "none, or was saved without them. Leave out groups, or use the `known` argument "
                "of a model from spmoe.fit or spmoe.load."
            )
        return given_evidence(fitted, X, groups, evidence)

    def _evidence(self, fitted: Fitted) -> Evidence | None:
        if self.rows is None or self.rows.group_labels is None:
            return self.evidence
        return group_evidence(fitted, self.rows.of_positive_weight())

    def rows_and_design(
        self,
        weights: ArrayLike | None,
        strata: ArrayLike | None,
        psu: ArrayLike | None,
        lonely_psu: str,
    ) -> tuple[Observations, SurveyDesign | None]:
        """The rows, with the design that these arguments of `summary` describe."""
        if (rows := self.rows) is None:
            raise ValueError(
                "summary needs the data that the model was fitted to, and a saved model does not "
                "keep them. Call summary(X, y), with any sample_weight, censoring and groups."
            )
        if lonely_psu != "fail" and strata is None:
            raise ValueError("lonely_psu settles strata with one PSU, so it needs strata.")
        if weights is None and strata is None and psu is None:
            return rows, self.design
        if weights is not None:
            given = validation.as_weights(weights, len(rows), "survey_weights")
            if not np.allclose(given / given.max(), rows.weights / rows.weights.max(), atol=0):
                raise ValueError(
                    "The model was not fitted with these survey_weights. Give them to fit as "
                    "sample_weight, divided by their mean, or use spmoe.fit."
                )
        return rows, survey_design(
            len(rows), strata=strata, psu=psu, groups=rows.groups, lonely_psu=lonely_psu
        )


def _digest(rows: Observations) -> bytes:
    return sha256(rows.y.tobytes()).digest()
