"""The tidy tables that the tone and survey analyses share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.model.fitted import Fitted
from spmoe.study.config.settings import Config
from spmoe.study.models import describe_fit
from spmoe.study.simulation.metrics import coefficients
from spmoe.study.simulation.monte_carlo import best_fits
from spmoe.study.tidy import estimates_frame

_MODEL_KEY = ["data", "method", "experts"]


class RealDataFit(NamedTuple):
    """A fitted model, its posterior, and the order in which its experts are reported."""

    data: str
    model: Fitted
    posterior: np.ndarray
    order: np.ndarray
    reported: bool

    @property
    def key(self) -> dict[str, Any]:
        return {
            "data": self.data,
            "method": self.model.family.name,
            "experts": self.model.n_experts,
        }

    @property
    def clusters(self) -> np.ndarray:
        """Each row's most probable expert: its 0-based place in `order`."""
        return self.posterior[:, self.order].argmax(axis=1)


def fit_tables(
    config: Config,
    fits: Sequence[RealDataFit],
    columns: Sequence[str],
    table_numbers: tuple[str, str],
) -> dict[str, pd.DataFrame]:
    """The tables `fits`, `parameters` and `estimates`.

    `table_numbers` are those of the paper's tables of criteria and of coefficients.
    """
    scores = pd.DataFrame(
        fit.key
        | {"n_rows": len(fit.posterior)}
        | describe_fit(config, fit.model, fit.posterior)
        | {"min_scale": fit.model.min_scale}
        for fit in fits
    )
    for criterion in CRITERIA:
        best = best_fits(scores, criterion, ["data", "method"])
        scores[f"selected_{criterion}"] = scores.index.isin(best.index)
    scores["reported"] = [fit.reported for fit in fits]

    parameters = pd.DataFrame(record for fit in fits for record in _parameters(fit, columns))
    reported = parameters.merge(scores.loc[scores["reported"], _MODEL_KEY])
    criteria = scores.melt(_MODEL_KEY, list(CRITERIA), var_name="quantity")
    estimates = estimates_frame(
        criteria.assign(table=table_numbers[0]).to_dict("records")
        + reported[reported["part"] == "expert"].assign(table=table_numbers[1]).to_dict("records")
    )
    return {"fits": scores, "parameters": parameters, "estimates": estimates}


def _parameters(fit: RealDataFit, columns: Sequence[str]) -> Iterator[dict[str, Any]]:
    model, names = fit.model, ["intercept", *columns]
    gate, experts = coefficients(model)
    for number, k in enumerate(fit.order, start=1):
        fitted = model.errors[k]
        errors = {"df": fitted.shapes[0]} if model.family.name == "t" else dict(fitted.named_shapes)
        if model.family.skewed:
            errors["skewness"] = fitted.skewness
        support = zip(fitted.scales, fitted.weights, strict=True)
        for point, (scale, weight) in enumerate(support, start=1):
            errors |= {f"scale{point}": scale, f"weight{point}": weight}
        parts = {
            "expert": {"proportion": fit.posterior[:, k].mean()}
            | dict(zip(names, experts[k], strict=True)),
            "gate": dict(zip(names, gate[k] - gate[fit.order[-1]], strict=True)),
            "errors": errors,
        }
        for part, values in parts.items():
            for quantity, value in values.items():
                yield fit.key | {
                    "expert": number,
                    "part": part,
                    "quantity": quantity,
                    "value": value,
                }
