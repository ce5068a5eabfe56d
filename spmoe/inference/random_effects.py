"""The random effects of a fit: how they vary, and what each group's are.

A group of scale u has effects with the covariance u^2 Psi, for Psi = Lambda Lambda'. Tables are for
the typical scale exp(E log u), which is the one scale of Normal errors.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its submodules load on first use

from spmoe.inference.estimates import Sampling
from spmoe.model.arrays import Array, log_sum
from spmoe.model.blocks import RANDOM
from spmoe.model.families.group_scale import group_scale
from spmoe.model.fitted import Fitted
from spmoe.model.observations import Observations

_COLUMNS = ["expert", "term", "estimate", "std_error", "lower", "upper"]
_PERFECT = 1 - 1e-12  # a correlation of one, but for rounding


def typical_covariances(fitted: Fitted) -> Array:
    """Return the covariance of each expert's random effects, (K, q, q)."""
    factors = fitted.random_factors
    if not fitted.has_random_effects:
        return factors
    logs = np.array([group_scale(errors).log_typical()[0] for errors in fitted.errors])
    return np.exp(2 * logs)[:, None, None] * (factors @ factors.transpose(0, 2, 1))


def variation_table(fitted: Fitted, sampling: Sampling, level: float, df: Array) -> pd.DataFrame:
    """Each expert's standard deviations and correlations. `df` is that of all D parameters.

    Intervals are symmetric in the logarithm, and in Fisher's z. A value on its bound has none.
    """
    rows: list[tuple[object, ...]] = []
    for k in range(fitted.n_experts * fitted.has_random_effects):
        quantile = scipy.special.stdtrit(df[fitted.layout.of(RANDOM, k)[0]], (1 + level) / 2)
        draws = np.array([[each[1] for each in _quantities(f, k)] for f in sampling.refits])
        for j, (term, value, gradient) in enumerate(_quantities(fitted, k)):
            is_correlation, variance = term.startswith("cor"), np.nan
            if not (abs(value) < _PERFECT if is_correlation else value > 0):
                rows.append((k + 1, term, value, np.nan, np.nan, np.nan))
                continue
            if sampling.covariance is not None:
                variance = float(gradient @ sampling.covariance @ gradient)
            elif len(draws) and np.isfinite(draws[:, j]).sum() > 1:
                variance = np.nanvar(draws[:, j], ddof=1) * sampling.inflation
            error = np.sqrt(variance) if variance > 0 else np.nan
            reach = quantile * error * np.array([-1, 1])
            with np.errstate(over="ignore"):
                if is_correlation:
                    limits = np.tanh(np.arctanh(value) + reach / (1 - value**2))
                else:
                    limits = value * np.exp(reach / value)
            rows.append((k + 1, term, value, error, *limits))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _quantities(fitted: Fitted, k: int) -> Iterator[tuple[str, float, Array]]:
    """Yield each row's term, its value, and its gradient by all D parameters."""
    layout, terms, factor = fitted.layout, fitted.columns.random_terms, fitted.random_factors[k]
    relative, axes = factor @ factor.T, np.eye(len(layout))
    pairs = zip(*np.tril_indices(len(terms)), strict=True)
    entry: dict[Any, Array] = dict(zip(pairs, axes[layout.of(RANDOM, k)], strict=True))
    log_scale, by_errors = group_scale(fitted.errors[k]).log_typical()
    scale, of_log_scale = np.exp(log_scale), by_errors @ axes[layout.of_errors(k)]
    roots = np.sqrt(relative.diagonal())
    inverses = 1 / np.where(roots > 0, roots, np.nan)
    of_log_roots = [entry[a, a] * inverses[a] ** 2 / 2 for a in range(len(terms))]
    for term, root, of_log_root in zip(terms, roots, of_log_roots, strict=True):
        yield f"sd({term})", scale * root, scale * root * (of_log_scale + of_log_root)
    for a, b in zip(*np.tril_indices(len(terms), -1), strict=True):
        value = np.clip(relative[a, b] * inverses[a] * inverses[b], -1, 1)
        gradient = entry[a, b] * inverses[a] * inverses[b]
        gradient -= value * (of_log_roots[a] + of_log_roots[b])
        yield f"cor({terms[b]}, {terms[a]})", value, gradient
    yield "sd(error)", scale, scale * of_log_scale


def log_spread_gradient(fitted: Fitted, k: int, X: Array) -> Array:
    """Of log sqrt(1 + z'Psi z) in each row, by the lower triangle of expert k's Psi, (n, J)."""
    if not fitted.has_random_effects:
        return np.zeros((len(X), 0))
    Z, (a, b) = fitted.columns.random_design(X), np.tril_indices(len(fitted.random_factors[k]))
    variance = 1 + ((Z @ fitted.random_factors[k]) ** 2).sum(axis=1, keepdims=True)
    return Z[:, a] * Z[:, b] * np.where(a == b, 0.5, 1.0) / variance


def group_table(fitted: Fitted, rows: Observations) -> pd.DataFrame:
    """A row for each group: its expert, its random effects under that one, and its outlier score.

    The score is -log10 of the probability of a greater distance, averaged over the posterior.
    """
    if not fitted.has_random_effects:
        raise ValueError(
            "The model has no random effects. Add them to the formula, as in y ~ x + (1 | id)."
        )
    if rows.groups is None or rows.group_labels is None:
        raise ValueError("Random effects belong to groups. Give each row's group.")
    log_posterior, seen = fitted.unit_log_posterior_and_density(rows)[0], fitted.seen(rows)
    cluster, every = log_posterior.argmax(axis=1), np.arange(len(log_posterior))
    effects = np.array([s.effects @ f.T for s, f in zip(seen, fitted.random_factors, strict=True)])
    log_tail = log_sum(
        log_posterior[:, k] + group_scale(errors).log_beyond(seen[k].distance, seen[k].size)
        for k, errors in enumerate(fitted.errors)
    )
    named = zip(fitted.columns.random_terms, effects[cluster, every].T, strict=True)
    columns = {
        "rows": seen[0].size.astype(int),
        "cluster": cluster + 1,
        **{f"posterior_{k}": each for k, each in enumerate(np.exp(log_posterior).T, 1)},
        **{f"random_{term}": values for term, values in named},
        "outlier_score": np.maximum(-log_tail / np.log(10), 0.0),
    }
    labels = rows.group_labels[rows.units.first(rows.groups)]
    return pd.DataFrame(columns, index=pd.Index(labels, name="group"))
