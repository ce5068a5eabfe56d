"""What a summary says of the fit itself, apart from the coefficients."""

import numpy as np
import pandas as pd

from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations


def criteria(fitted: Fitted, rows: Observations) -> dict[str, float]:
    """The information criteria and the relative entropy, which is 1 for a single expert.

    With the posterior z, that is 1 - mean_i(-sum_k z_ik log z_ik) / log K.
    """
    log_posterior = fitted.unit_log_posterior_and_density(rows)[0]
    entropies = -(np.exp(log_posterior) * log_posterior).sum(axis=1)
    entropy = np.average(entropies, weights=rows.units.first(rows.weights))
    relative = 1 - entropy / np.log(max(fitted.n_experts, 2))
    return fitted.criteria(rows) | {"relative_entropy": float(relative)}


def classification(fitted: Fitted, rows: Observations) -> pd.DataFrame:
    """The units' mean posterior by most probable expert; NaN where that is no unit's."""
    posterior, weights = rows.units.first(fitted.posterior(rows)), rows.units.first(rows.weights)
    totals = np.eye(fitted.n_experts)[posterior.argmax(axis=1)].T @ (weights[:, None] * posterior)
    experts = pd.RangeIndex(1, fitted.n_experts + 1)
    table = pd.DataFrame(totals, experts.rename("assigned"), experts.rename("expert"))
    return table.div(table.sum(axis=1), axis=0)


def facts(fitted: Fitted, rows: Observations, criteria: dict[str, float]) -> dict[str, str]:
    listed = {
        "Errors": fitted.options.errors,
        "Experts": str(fitted.n_experts),
        "Rows": f"{len(rows):,}",
    }
    if rows.groups is not None:
        listed["Groups"] = f"{len(rows.units.first(rows.groups)):,}"
    if rows.censoring is not None:
        left, right = (np.sum(rows.censoring == side) for side in (-1, 1))
        listed["Censored"] = f"{left:,} left, {right:,} right"
    listed |= {
        "Parameters": str(fitted.n_parameters),
        "Gate penalty": fitted.options.gate_penalty or "none",
        "Converged": "yes" if fitted.converged else "no",
        "Optimum": _describe_search(fitted),
        "Log-likelihood": f"{rows.weights @ fitted.log_density(rows):.3f}",
        **{name.upper(): f"{criteria[name]:.3f}" for name in ("aic", "bic", "icl")},
    }
    if fitted.n_experts > 1:
        listed["Relative entropy"] = f"{criteria['relative_entropy']:.3f}"
    return listed


def describe_experts(fitted: Fitted, rows: Observations) -> tuple[str, ...]:
    """A line on each expert's size and errors."""
    sizes = [f"{proportion:.1%} of the data" for proportion in fitted.proportions]
    if rows.censoring is not None:
        shares = zip(sizes, fitted.censored_shares(rows), strict=True)
        sizes = [f"{size}, of which {share:.0%} censored" for size, share in shares]
    return tuple(
        f"{size}; {describe_errors(fitted, k)}; least scale allowed {fitted.min_scales[k]:.3g}"
        for k, size in enumerate(sizes)
    )


def describe_errors(fitted: Fitted, k: int) -> str:
    scales, shares = fitted.errors[k].scales, fitted.errors[k].weights
    if len(scales) == 1:
        errors = f"scale {scales[0]:.4g}"
    else:
        pairs = zip(scales, shares, strict=True)
        errors = "scales " + ", ".join(f"{scale:.3g} ({share:.1%})" for scale, share in pairs)
    for name, value in fitted.errors[k].named_shapes.items():
        errors += f", {name} {value:.3g}"
    return errors


def _describe_search(fitted: Fitted) -> str:
    if fitted.confirmed is not None:
        return "confirmed" if fitted.confirmed else "not confirmed"
    count = len(fitted.starts)
    return f"best of {count:,} starts" if count > 1 else "from one start"
