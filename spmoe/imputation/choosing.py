"""Comparing models by the likelihood of what was observed, not of what was imputed.

Rows imputed under a model fit that model too well, so their criteria would favour it. Instead a
unit's likelihood is L = E f(y | x), the mean over its missing covariates given its observed ones.
Every model is judged under the same distribution of the covariates, and imputes for itself.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spmoe.imputation.chain import averaged, climb
from spmoe.imputation.completion import Completion
from spmoe.inference.alignment import matched
from spmoe.model.arrays import Array
from spmoe.model.choice import information_criteria
from spmoe.model.fitted import Fitted
from spmoe.model.selection import Candidate, Comparison

_STEPS_TO_SETTLE = 8
_STEPS_AVERAGED = 6
_FEWEST_DRAWS, _MOST_DRAWS = 4, 20  # per model, of each unit's missing values
_MOST_CELLS = 20_000_000  # in the table of likelihoods by unit, draw and model
_BRIDGE_TOLERANCE, _BRIDGE_ITERATIONS = 1e-4, 200


def compare_on_observed(
    completion: Completion,
    starts: Mapping[Candidate, Fitted],
    criterion: str,
    rng: np.random.Generator,
    step: Callable[[int], object] | None,
) -> tuple[Comparison, dict[Candidate, Completion]]:
    """Take each of the `starts` to its maximum for the observed data, and compare them.

    Also return the state that each model's chain ended in.
    """
    states, fits = {}, {}
    for done, (candidate, start) in enumerate(starts.items(), start=1):
        states[candidate] = completion.copy()
        fits[candidate] = _maximize(states[candidate], start, rng)
        if step is not None:
            step(done)
    rows = completion.rows
    weights = rows.units.first(rows.weights)
    log_likelihoods, entropies = observed_likelihoods([*fits.values()], [*states.values()], rng)
    criteria = {}
    for candidate, of_units, entropy in zip(fits, log_likelihoods, entropies, strict=True):
        fitted = fits[candidate] = replace(
            fits[candidate], log_likelihood=float(weights @ of_units)
        )
        criteria[candidate] = information_criteria(
            fitted.log_likelihood, fitted.n_parameters, rows.size, float(weights @ entropy)
        )
    return Comparison(fits, criteria, criterion, rows.size), states


def with_search_of(fitted: Fitted, searched: Fitted) -> Fitted:
    """A fit that came from `searched` by refitting, with what only a search can tell."""
    names = ("starts", "confirmed", "trailing", "on_point_mass", "point_masses", "rounding_gain")
    return replace(fitted, **{name: getattr(searched, name) for name in names})


def _maximize(state: Completion, searched: Fitted, rng: np.random.Generator) -> Fitted:
    fitted, fits, completed = searched, [], []
    for _ in range(_STEPS_TO_SETTLE):
        fitted = climb(state, fitted, rng)
    for _ in range(_STEPS_AVERAGED):
        again = climb(state, fitted, rng)
        completed.append(state.rows)
        fits.append(fitted := matched(again, fitted, completed[-1]))
    settled = with_search_of(averaged(fits, completed.__getitem__), searched)
    # The chain's refits stop early by design, so only the search can tell of convergence.
    return replace(settled, converged=searched.converged, rivals=())


def observed_likelihoods(
    fits: Sequence[Fitted], states: Sequence[Completion], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Estimate each unit's log L, and the entropy of its expert, for G fits: each (G, units).

    Each state must have been imputed under its fit. The draws of every fit's chain, and those of
    a chain that ignores the response, are all used for every fit.
    """
    rows = states[0].rows
    incomplete = np.zeros(len(rows))
    for gaps in states[0].gaps:
        incomplete[gaps.rows] = 1
    is_open = rows.units.sum(incomplete) > 0
    at, n_fits = np.flatnonzero(rows.units.repeat(is_open)), len(fits)
    exact = [fitted.unit_log_posterior_and_density(rows) for fitted in fits]
    posteriors = [np.exp(log_posterior) for log_posterior, _ in exact]
    log_likelihoods = np.array([log_density for _, log_density in exact])

    if is_open.any():
        affordable = _MOST_CELLS // (is_open.sum() * (n_fits + 1) ** 2)
        n_draws = int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))
        # By unit, chain, draw and model. The last chain's "model" has the likelihood 1.
        log_f = np.zeros((is_open.sum(), n_fits + 1, n_draws, n_fits + 1))
        blind = states[0].copy()
        for _ in range(_STEPS_TO_SETTLE):
            blind.sweep(None, rng)
        for posterior in posteriors:
            posterior[is_open] = 0
        for chain, (state, own) in enumerate(zip([*states, blind], [*fits, None], strict=True)):
            for draw in range(n_draws):
                state.sweep(own, rng)
                drawn = state.rows.take(at)
                for g, fitted in enumerate(fits):
                    log_posterior, log_density = fitted.unit_log_posterior_and_density(drawn)
                    log_f[:, chain, draw, g] = log_density
                    if g == chain:
                        posteriors[g][is_open] += np.exp(log_posterior) / n_draws
        log_likelihoods[:, is_open] = _bridge(log_f.reshape(len(log_f), -1, n_fits + 1)).T
    entropies = [-np.sum(each * np.log(np.maximum(each, 1e-300)), axis=1) for each in posteriors]
    return log_likelihoods, np.array(entropies)


def _bridge(log_f: Array) -> Array:
    """Bridge sampling: from log f, (units, draws, G + 1), to log L, (units, G). It reuses log_f.

    Chain j has drawn x in proportion to p(x) f_j(x) / L_j, and all chains equally often. So L_g
    is the mean over all draws of f_g / mean_j(f_j / L_j), in which p cancels. These equations are
    iterated, and the last model, whose f and L are 1, sets the scale.
    """
    peaks = log_f.max(axis=1)
    log_f -= peaks[:, None]
    f = np.exp(log_f, out=log_f)  # at most 1, and 1 throughout for the last model
    scaled, unsettled = np.ones(peaks.shape), np.arange(len(f))
    for _ in range(_BRIDGE_ITERATIONS):
        before = scaled[unsettled]
        mixture = f @ (1 / before)[:, :, None]
        after = ((1 / mixture).transpose(0, 2, 1) @ f)[:, 0]
        scaled[unsettled] = after = after / after[:, -1:]
        moving = np.abs(np.log(after / before)).max(axis=1) > _BRIDGE_TOLERANCE
        if not moving.any():
            break
        if moving.mean() < 0.5:
            f, unsettled = f[moving], unsettled[moving]
    return (peaks + np.log(scaled))[:, :-1]
