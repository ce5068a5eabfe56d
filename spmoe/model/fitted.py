"""A fitted model: its parameters in the user's units, and all that follows from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from spmoe.model import validation
from spmoe.model.arrays import Array, Positions, normalize_logs
from spmoe.model.blocks import COEFFICIENTS, SKEWNESS, SPREAD, Coefficients, Link
from spmoe.model.cautions import (
    OF_A_WEAK_EXPERT,
    Caution,
    point_mass_caution,
    zero_variance_cautions,
)
from spmoe.model.choice import Rank, information_criteria
from spmoe.model.estimability import FreeDirections
from spmoe.model.experts import Expert
from spmoe.model.families import ErrorDistribution, Family, two_piece
from spmoe.model.families.distribution import Bounds
from spmoe.model.layout import Layout
from spmoe.model.observations import Columns, Observations
from spmoe.model.options import Options
from spmoe.model.random_effects import Seen, Total


class Rival(NamedTuple):
    """Another optimum that fits about as well as a fit, and assigns the rows differently."""

    gap: float  # how much lower its log-likelihood is
    agreement: float  # the share of units that both assign to the same expert
    fitted: "Fitted"


@dataclass(frozen=True, eq=False)
class Fitted:
    """`MixtureOfExperts` documents the fields. Methods take covariates that `columns` checked."""

    options: Options
    columns: Columns
    intercept: Array
    coef: Array
    gate_intercept: Array
    gate_coef: Array
    spread_intercept: Array
    spread_coef: Array
    random_factors: Array  # (K, q, q): each Lambda, with a column of zeros for a lost direction
    errors: tuple[ErrorDistribution, ...]
    proportions: Array
    log_likelihood: float
    history: Array
    converged: bool
    degenerate: bool
    gate_separated: bool
    min_scales: Array  # each expert's lower bound
    floors: Array  # as in `search/floors.py`: above zero for an expert on few rows
    pilot_scale: float
    starts: tuple[Mapping[str, Any], ...]
    confirmed: bool | None = None  # whether the search confirmed it, if it was asked to
    thin: bool = False  # whether an expert has few rows for its coefficients
    handicap: float = 0.0  # what the search took off the log-likelihood for that
    fits_exactly: bool = False
    trailing: bool = False  # whether it was left unconfirmed because it trails in the criterion
    on_point_mass: bool = False  # whether an expert sits on one tied value of the response
    # Each tied value, with its count, on which this fit or a higher optimum has an expert.
    point_masses: tuple[tuple[float, int], ...] = ()
    point_mass_gain: float = 0.0  # in log-likelihood, of that higher optimum
    rounding_gain: float = 0.0  # in log-likelihood; only a comparison finds it
    rivals: tuple[Rival, ...] = ()
    free_directions: FreeDirections = field(default_factory=FreeDirections)

    def __post_init__(self) -> None:
        of_errors = [part for each in self.errors for part in (each.scales, each.shapes)]
        for value in (*vars(self).values(), *of_errors):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @property
    def family(self) -> Family:
        return self.options.family

    @property
    def n_experts(self) -> int:
        return len(self.errors)

    @property
    def has_random_effects(self) -> bool:
        return self.columns.random is not None

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.columns, self.errors)

    @property
    def n_coefficients(self) -> int:
        return self.layout.n_coefficients

    @property
    def n_parameters(self) -> int:
        return len(self.layout)

    @property
    def rank(self) -> Rank:
        return Rank.of(self.log_likelihood - self.handicap, self.degenerate, self.on_point_mass)

    @property
    def objective(self) -> float:
        return float(self.history[-1])

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    @property
    def min_scale(self) -> float:
        return float(self.min_scales.min())

    def bounds(self, k: int) -> Bounds:
        max_skewness = SKEWNESS.bounds[1] * (1 - self.floors[k])
        return Bounds(self.min_scales[k], self.options.min_df, max_skewness)

    def coefficients(self, block: Coefficients) -> Array:
        """Return a block's intercepts beside its slopes on all the columns of X, (K, 1 + p)."""
        return np.column_stack([getattr(self, name) for name in block.fields])

    def with_coefficients(self, blocks: Mapping[Coefficients, Array], **changes: Any) -> Self:
        """Return the fit with other `coefficients`, and any other fields changed."""
        for block, matrix in blocks.items():
            matrix = matrix - matrix[-1] if block.link is Link.LOG_ODDS else matrix
            changes |= zip(block.fields, (matrix[:, 0].copy(), matrix[:, 1:].copy()), strict=True)
        return replace(self, **changes)

    def reordered(self, order: Positions) -> Self:
        """Return the same model, whose expert k is this one's `order[k]`."""
        return self.with_coefficients(
            {block: self.coefficients(block)[order] for block in COEFFICIENTS},
            errors=tuple(self.errors[k] for k in order),
            random_factors=self.random_factors[order],
            proportions=self.proportions[order],
            min_scales=self.min_scales[order],
            floors=self.floors[order],
            free_directions=self.free_directions.reordered(order),
        )

    def estimates(self, layout: Layout | None = None) -> Array:
        """Return the values of the reported parameters, (m,), by default in the fit's layout."""
        layout = layout or self.layout
        values = np.empty(layout.n_reported)
        for block in COEFFICIENTS:
            matrix = self.coefficients(block)[:, self.columns.used(block)]
            if block.link is Link.LOG_ODDS:
                matrix = np.delete(matrix - matrix[layout.reference], layout.reference, axis=0)
            values[layout.of(block)] = matrix.ravel()
        for k, errors in enumerate(self.errors):
            for reported, value in errors.reported.items():
                values[layout.of(reported, k)] = value
        return values

    def experts(self, X: Array) -> list[Expert]:
        """Return each expert's distribution of the response in these rows, each of a new group."""
        lines = self.coef @ X.T + self.intercept[:, None]
        if self.has_random_effects:
            spreads = np.sqrt(1 + (self.loadings(X) ** 2).sum(axis=2))
            return list(map(Expert, self.errors, lines, spreads))
        if not len(self.columns.spread):
            return [Expert(errors, line) for errors, line in zip(self.errors, lines, strict=True)]
        spreads = np.exp(
            np.clip(self.spread_coef @ X.T + self.spread_intercept[:, None], *SPREAD.bounds)
        )
        # The errors widen about their mode, so a skewed expert's mean moves with its spread.
        return [
            Expert(errors, line + (1 - spread) * errors.mode, spread)
            for errors, line, spread in zip(self.errors, lines, spreads, strict=True)
        ]

    def loadings(self, X: Array) -> Array:
        """Return Z Lambda for each expert, (K, n, q)."""
        return self.columns.random_design(X) @ self.random_factors

    def seen(self, rows: Observations, total: Total | None = None) -> list[Seen]:
        """Return what each unit's rows, or those of each `total`, tell under each expert."""
        residuals = rows.y - (self.coef @ rows.X.T + self.intercept[:, None])
        pairs = zip(self.loadings(rows.X), residuals, strict=True)
        return [Seen.of(*pair, total or rows.units.sum) for pair in pairs]

    def experts_given(self, X: Array, seen: list[Seen]) -> list[Expert]:
        """As `experts`, given for each row what has been `seen` of its group."""
        parts = zip(seen, self.experts(X), self.loadings(X), strict=True)
        return [own.inform(expert, loadings) for own, expert, loadings in parts]

    def experts_within(self, rows: Observations, total: Total) -> list[Expert]:
        """As `experts`, given for each row the rows of its group that `total` adds up."""
        if not self.has_random_effects:
            return self.experts(rows.X)
        return self.experts_given(rows.X, self.seen(rows, total))

    def means(self, X: Array) -> Array:
        return np.array([expert.mean for expert in self.experts(X)]).T

    def log_gate(self, X: Array) -> Array:
        return normalize_logs((self.gate_coef @ X.T + self.gate_intercept[:, None]).T)[0]

    def gate(self, X: Array) -> Array:
        return np.exp(self.log_gate(X))

    def expert_log_likelihoods(self, rows: Observations) -> Array:
        """Return each row's log density under each expert, or its log tail if it is censored."""
        experts = self.experts(rows.X)
        return np.array([each.log_likelihood(rows.y, rows.censoring) for each in experts]).T

    def unit_log_likelihoods(self, rows: Observations) -> Array:
        """Return the log-likelihood of each of `rows.units` under each expert, (G, K)."""
        if not self.has_random_effects:
            return rows.units.sum(self.expert_log_likelihoods(rows))
        return np.array(list(map(Seen.log_likelihood, self.seen(rows), self.errors))).T

    def unit_log_posterior_and_density(self, rows: Observations) -> tuple[Array, Array]:
        """Return the log posterior and the log-likelihood of each of `rows.units`."""
        log_gate = self.log_gate(rows.units.first(rows.X))
        return normalize_logs(log_gate + self.unit_log_likelihoods(rows))

    def log_posterior_and_density(self, rows: Observations) -> tuple[Array, Array]:
        """Return for each row its unit's log posterior, and its share of the log-likelihood."""
        log_posterior, log_density = self.unit_log_posterior_and_density(rows)
        return rows.units.repeat(log_posterior), rows.units.divide(log_density)

    def posterior(self, rows: Observations) -> Array:
        return np.exp(self.log_posterior_and_density(rows)[0])

    def log_density(self, rows: Observations) -> Array:
        return self.log_posterior_and_density(rows)[1]

    def censored_shares(self, rows: Observations) -> Array:
        """Return the share of each expert's rows that are censored, shape (K,)."""
        if rows.censoring is None:
            return np.zeros(self.n_experts)
        masses = rows.weights[:, None] * self.posterior(rows)
        return masses[rows.censoring != 0].sum(axis=0) / np.maximum(masses.sum(axis=0), 1e-300)

    def criteria(self, rows: Observations, entropy_weight: float = 1.0) -> dict[str, float]:
        """Return "bic", "icl" and "aic". BIC's n is the total weight of the rows, or groups.

        ICL = BIC + entropy_weight * H, where H = -sum_ik z_ik log z_ik is the entropy of the
        posterior probabilities z. flexmix and mclust use a weight of 2.
        """
        validation.require_number("entropy_weight", entropy_weight, zero=True)
        if len(rows) == 0:
            raise ValueError("X has no rows. Pass the data that the model was fitted to.")
        log_posterior, log_density = self.unit_log_posterior_and_density(rows)
        weights = rows.units.first(rows.weights)
        entropy = -weights @ (np.exp(log_posterior) * log_posterior).sum(axis=1)
        log_likelihood, entropy = float(weights @ log_density), float(entropy_weight * entropy)
        return information_criteria(log_likelihood, self.n_parameters, weights.sum(), entropy)

    @property
    def thinness(self) -> str:
        """What makes an expert thin, in words."""
        of_groups = ", or six groups for each random effect" * self.has_random_effects
        return f"fewer than six rows for each coefficient{of_groups}"

    @property
    def simplification(self) -> str:
        """What a remedy can ask for, as in "Use ..."."""
        return "fewer experts or covariates" if self.n_experts > 1 else "fewer covariates"

    def _redundant_columns(self) -> list[str]:
        names, dropped = self.columns.names, set[int]()
        for block in COEFFICIENTS:
            dropped |= {*self.options.columns_among(names, block.name)} - {*self.columns.of(block)}
        return [names[j] for j in sorted(dropped)]

    def cautions(self) -> Iterator[Caution]:
        """Yield each thing about the fit that needs attention."""
        subject = f"With {self.n_experts} expert{'s' if self.n_experts > 1 else ''},"
        has_spread = len(self.columns.spread) > 0
        if redundant := self._redundant_columns():
            yield Caution(
                "redundant_columns",
                "These columns are constant, or linear functions of earlier ones, and get no "
                f"coefficient: {', '.join(map(repr, redundant))}.",
                "Drop them. The fit stays the same.",
            )
        if not self.converged:
            yield Caution(
                "not_converged",
                f"{subject} the fit did not converge in {self.options.max_iter} iterations.",
                f"Raise max_iter, or use {self.simplification}.",
                explains=OF_A_WEAK_EXPERT | {"not_the_mean"},
            )
        if self.degenerate:
            yield Caution(
                "degenerate",
                f"{subject} every start ended with a degenerate expert, which has too few rows "
                f"with a known response to fix its line{' and its spread' * has_spread}"
                f"{', or too few groups for its random effects' * self.has_random_effects}.",
                "Use fewer experts or covariates."
                if self.n_experts > 1
                else f"Use fewer covariates{', above all in spread_features' * has_spread}.",
                explains=OF_A_WEAK_EXPERT,
            )
        elif self.thin:
            yield Caution(
                "thin_expert",
                f"{subject} an expert rests on {self.thinness}, and may be a chance pattern.",
                "Compare with fewer experts or covariates.",
                explains=OF_A_WEAK_EXPERT,
            )
        if self.confirmed is False and not self.trailing:
            yield Caution(
                "not_confirmed",
                f"{subject} the search used up its {len(self.starts):,} starts without confirming "
                "its best optimum.",
                f"Compare with another random_state, or use {self.simplification}.",
            )
        if self.gate_separated:
            yield Caution(
                "gate_separated",
                f"{subject} the gate is separated: the covariates all but decide the expert, in "
                "all rows or within a category, so the size of its coefficients is arbitrary.",
                "Set gate_penalty to firth for finite estimates.",
            )
        yield from self.free_directions.cautions(self.columns.names)
        yield from two_piece.cautions(self.errors)
        yield from zero_variance_cautions(self.random_factors, self.columns.random_terms)
        if has_spread and self.family.skewed:
            yield Caution(
                "spread_moves_mean",
                "Skewed errors widen about their mode, so their mean moves with the spread. An "
                "expert's slopes are those of its mode. Predictions and marginal effects are those "
                "of the mean.",
            )
        if self.floors.any() and (self.family.weighs_rows or self.family.skewed):
            yield Caution(
                "few_rows",
                "With under 20 rows for each coefficient, a sharp peak or edge in the errors would "
                "follow a few rows by chance. So the bounds on scales and skewness are stricter.",
            )
        if self.rivals:
            nearest = min(self.rivals, key=lambda rival: rival.gap)
            others = f" ({len(self.rivals)} in all)" * (len(self.rivals) > 1)
            yield Caution(
                "rival_optimum",
                f"{subject} another optimum{others} fits about as well: its log-likelihood is "
                f"{abs(nearest.gap):.2f} {'lower' if nearest.gap >= 0 else 'higher'}, and it "
                f"assigns {1 - nearest.agreement:.0%} of the data to another expert. The standard "
                "errors do not allow for that doubt.",
                "Trust only the conclusions that the optima share.",
            )
        if self.point_masses:
            yield point_mass_caution(self.point_masses, passed_over=not self.on_point_mass)
        if not self.on_point_mass:
            yield from self._scale_cautions(subject)

    def _scale_cautions(self, subject: str) -> Iterator[Caution]:
        bounds = self.min_scales * (1 + 1e-6)
        narrowest, widest = np.array([errors.scales[[0, -1]] for errors in self.errors]).T
        if self.fits_exactly and (narrowest <= bounds).any():
            yield Caution(
                "exact_fit",
                f"{subject} many rows lie exactly on a few lines, as with a heavily tied "
                "response. The likelihood then depends on the bound on scales.",
                "Set min_scale to the precision of the response.",
                explains=frozenset({"not_the_mean", "no_mean", "singular"}),
            )
        elif (at_bound := (widest <= bounds) & (self.floors == 0)).any():
            # An automatic bound has already gone as low as the rows support.
            automatic = self.options.min_scale == "auto" and not self.options.min_scale_fraction
            yield Caution(
                "scale_at_bound",
                f"{subject} an expert's errors are at the lower bound on scales "
                f"({self.min_scales[at_bound].min():.3g}). It may fit a few rows or tied values "
                "by chance.",
                f"Compare with {self.simplification}. If the response is rounded, set min_scale to "
                "about the step that it is rounded to."
                if automatic
                else "If its errors really are that small, and not ties, lower min_scale.",
            )
