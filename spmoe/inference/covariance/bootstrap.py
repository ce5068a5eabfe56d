"""The bootstrap covariance of the coefficients, with experts aligned to the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spmoe.inference.alignment import centred_like, matching_order
from spmoe.inference.checks import MIN_RESAMPLES
from spmoe.inference.covariance.coordinates import Coordinates
from spmoe.inference.covariance.resampling import run_resamples
from spmoe.inference.covariance.survey import SurveyDesign
from spmoe.model.arrays import Array
from spmoe.model.cautions import Caution
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.layout import Layout
from spmoe.model.observations import Observations

# Each row of a category with three rows or fewer has more leverage than this.
_HIGH_LEVERAGE = 0.3
# A resample stops at this gain in log-likelihood, worth about a hundredth of a standard error.
_RESAMPLE_TOLERANCE = 1e-4
# The rows of a PSU that is not drawn keep this share of their weight. A category that only they
# have then keeps its coefficient, and does not cost the other coefficients their resample.
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Resamples:
    """The resamples that succeeded, and the number that did not."""

    draws: Array  # a row of `Fitted.estimates` for each, with the experts in the fit's order
    refits: tuple[Fitted, ...]
    n_failed: int

    def covariance(self) -> tuple[Array, list[Caution]]:
        n_usable, size = self.draws.shape
        if n_usable < max(MIN_RESAMPLES, self.n_failed):
            return np.full((size, size), np.nan), [
                Caution(
                    "too_few_resamples",
                    f"Only {n_usable:,} of {n_usable + self.n_failed:,} resamples could be "
                    "refitted, too few for standard errors.",
                    "Raise max_iter, fit a smaller model, or leave out n_bootstrap.",
                )
            ]
        cautions = []
        if self.n_failed:
            cautions.append(
                Caution(
                    "failed_resamples",
                    "Resamples left out because they lost an expert or its mean, or did not "
                    f"converge: {self.n_failed:,}. The intervals may be too narrow if there are "
                    "many.",
                )
            )
        if n_separated := sum(again.gate_separated for again in self.refits):
            cautions.append(
                Caution(
                    "separated_resamples",
                    f"Resamples in which the gate separated: {n_separated:,}. They are kept, "
                    "with the gate at its bound.",
                )
            )
        return np.atleast_2d(np.cov(self.draws, rowvar=False)), cautions


def bootstrap(
    fitted: Fitted,
    rows: Observations,
    layout: Layout,
    design: SurveyDesign | None,
    count: int,
    *,
    random_state: int | None,
    n_jobs: int | None,
    progress: Callable[[int], object] | None,
) -> Resamples:
    """Refit under `count` random reweightings of the units.

    A survey design draws its PSUs. Otherwise a unit of weight w gets a Gamma(w) weight, which is
    what w copies of it would get together (Rubin, 1981). That leaves no row out: a rare category
    cannot vanish, and the few rows that overlap at a steep gate stay to keep it finite.
    """
    total, unit_weights = rows.weights.sum(), rows.units.first(rows.weights)
    weighted_posterior = rows.weights[:, None] * fitted.posterior(rows)
    tol = max(fitted.options.tol, _RESAMPLE_TOLERANCE / max(total, len(rows)))
    options = replace(fitted.options, tol=tol)

    def resample(rng: np.random.Generator) -> tuple[Array, Fitted] | None:
        drawn = rows.units.repeat(
            design.resample(unit_weights, rng) if design else rng.standard_gamma(unit_weights)
        )
        drawn = np.maximum(drawn, _LEAST_WEIGHT * rows.weights)
        again = refit(fitted, replace(rows, weights=drawn * (total / drawn.sum())), options)
        if again.degenerate or not again.converged:
            return None
        order = matching_order(weighted_posterior, again.posterior(rows))
        again = centred_like(again.reordered(order), fitted)
        return again.estimates(layout), again

    results = run_resamples(
        resample, count, random_state=random_state, n_jobs=n_jobs, progress=progress
    )
    draws = np.array([draw for draw, _ in results]).reshape(-1, layout.n_reported)
    return Resamples(draws, tuple(again for _, again in results), count - len(results))


def leverage_cautions(
    fitted: Fitted, rows: Observations, coordinates: Coordinates
) -> list[Caution]:
    """Name each expert with a coefficient that a few rows decide.

    Such rows are fitted closely under any weights, so neither the bootstrap nor a sandwich sees
    how much they vary. With the design X, and W the weights times an expert's posterior z,
    row i has the leverage z_i x_i' (X' W X)^-1 x_i.
    """
    weights, design, cautions = rows.weights, coordinates.expert_design, []
    # Rows that a free direction moves decide only coefficients that are blank.
    shares = fitted.posterior(rows) * ~fitted.free_directions.moves_lines(rows.X)
    for expert, share in enumerate(shares.T, 1):
        inverse = np.linalg.pinv(design.T @ ((weights * share)[:, None] * design), hermitian=True)
        leverage = np.minimum(weights, 1) * share * ((design @ inverse) * design).sum(axis=1)
        if leverage.max() > _HIGH_LEVERAGE:
            finding = (
                f"A few rows, such as those of a rare category, decide a coefficient of expert "
                f"{expert}. This method understates its standard error."
            )
            cautions.append(Caution("high_leverage", finding))
    return cautions
