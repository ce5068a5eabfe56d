"""What is tried on a difference in Tables 1-3, and what is observed about it."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from spmoe.report.audit.causes import UNEXPLAINED, Observation, Trial
from spmoe.report.audit.stored_run import PAPER_REPLICATIONS, StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import counted, listing
from spmoe.study.simulation.monte_carlo import AMI_COLUMNS
from spmoe.study.tidy import KEY_COLUMNS

PLAIN_EM = "plain EM from one random start"
LARGER_ENTROPY = "AMI divided by the larger entropy"
PAPER_RATES = "the paper's rates of selecting K"

_EXPERTS = (1, 2, 3)


def simulation_trials(
    cell: Any, run: StoredRun, paper: Estimates, judged: pd.DataFrame
) -> Iterator[Trial]:
    """The simplest change first. `judged` has the verdicts and causes of Table 2's frequencies."""
    place = {column: getattr(cell, column) for column in KEY_COLUMNS}
    own = AMI_COLUMNS[run.config["ami_normalization"]] if cell.quantity == "ami" else cell.quantity
    versions = {cell.quantity: ""}
    if own == "ami":
        versions["ami_max"] = f", with {LARGER_ENTROPY}"
        larger = run.simulations.selected(cell.data, cell.method, cell.criterion)["ami_max"].mean()
        yield Trial(LARGER_ENTROPY, larger, f"Our fits then give {larger:.4f}.")
    for quantity, remark in versions.items():
        value = run.plain_em.value(**place | {"quantity": quantity})
        if not math.isnan(value):
            yield Trial(PLAIN_EM + remark, value, f"On the same data sets it gives {value:.4g}.")
    if cell.table == "1":
        yield from _without_separated_gates(cell, run)
    elif cell.quantity != "selected_percent":
        for quantity, remark in versions.items():
            column = own if quantity == cell.quantity else quantity
            for trial in _at_paper_rates(cell, column, run, paper, judged):
                yield trial._replace(cause=trial.cause + remark)


def _without_separated_gates(cell: Any, run: StoredRun) -> Iterator[Trial]:
    fits = run.simulations.fits(cell.data, int(cell.n), cell.method)
    rest = fits.loc[~fits["gate_separated"], "error"]
    if len(rest) < len(fits):
        value = rest.mean() if cell.quantity == "mean_error" else rest.std()
        left_out = counted(len(fits) - len(rest), "separated gate")
        yield Trial("leaving out separated gates", value, f"Without {left_out}, it is {value:.3f}.")


def _at_paper_rates(
    cell: Any, column: str, run: StoredRun, paper: Estimates, judged: pd.DataFrame
) -> Iterator[Trial]:
    """What our fits would score if each K were selected as often as in the paper."""
    shares = _paper_shares(cell, paper)
    shares = shares[shares > 0]
    scores = _by_experts(cell, run, column)[shares.index].dropna()
    if len(scores) < 2:
        return
    value = (scores @ shares).mean()
    setting = {name: getattr(cell, name) for name in ("data", "method", "criterion")}
    causes = set(judged.loc[(judged[list(setting)] == pd.Series(setting)).all(axis=1), "cause"])
    basis = "agree with ours"
    if explained := sorted(causes - {""}):
        basis = f"follow in turn from {listing(explained)}"
    rates = ", ".join(f"K = {k}: {share:.1%}" for k, share in shares.items())
    evidence = f"At those rates ({rates}) our fits give {value:.4f}. The rates {basis}."
    unmet = "those rates are themselves unexplained" if UNEXPLAINED in causes else ""
    yield Trial(PAPER_RATES, value, evidence, unmet)


def simulation_observation(cell: Any, run: StoredRun, paper: Estimates) -> Observation:
    if cell.table == "1":
        return _about_errors(cell, run, paper)
    shares = _paper_shares(cell, paper)
    criteria = _by_experts(cell, run, cell.criterion)
    lead = (criteria[1] - criteria[2]).dropna()
    if shares[1] > 0 and len(lead) and lead.min() > 0:
        return Observation(
            "the paper sometimes selects one expert",
            f"The paper selects K = 1 in {shares[1]:.1%} of replications. In each of our "
            f"{len(lead)}, K = 2 beats K = 1 by at least {lead.min():.0f} in "
            f"{cell.criterion.upper()}, so K = 1 wins only if the larger fits fail.",
            "Some of the paper's fits with two experts may have failed.",
        )
    if cell.quantity == "selected_percent":
        return Observation()
    return Observation(
        "scores differ although K is selected alike",
        conjecture="A few of the paper's fits may have stopped at a poor local optimum.",
    )


def _about_errors(cell: Any, run: StoredRun, paper: Estimates) -> Observation:
    if cell.paper < cell.ours:
        return Observation("our errors are larger or more spread")
    setting = {"table": 1, "data": cell.data, "n": cell.n, "method": cell.method, "experts": 2}
    mean, sd = (paper.value(quantity=q, **setting) for q in ("mean_error", "sd_error"))
    # Errors are not negative, so their mean square is at most their mean times the largest.
    largest = mean + sd**2 * (1 - 1 / PAPER_REPLICATIONS) / mean
    ours = run.simulations.fits(cell.data, int(cell.n), cell.method)["error"].max()
    return Observation(
        "the paper's errors are larger or more spread",
        f"A mean of {mean:.3f} with standard deviation {sd:.2f} needs an error of at least "
        f"{largest:.1f}. Our largest is {ours:.1f}.",
        "The paper's gate may have had no bound, and grown very steep on a separated data set.",
    )


def _paper_shares(cell: Any, paper: Estimates) -> pd.Series:
    setting = {"data": cell.data, "n": cell.n, "method": cell.method, "criterion": cell.criterion}
    place = {"table": 2, "quantity": "selected_percent", **setting}
    return pd.Series({k: paper.value(experts=k, **place) / 100 for k in _EXPERTS})


def _by_experts(cell: Any, run: StoredRun, column: str) -> pd.DataFrame:
    """A row for each replication and a column for each K."""
    fits = {k: run.simulations.fits(cell.data, int(cell.n), cell.method, k) for k in _EXPERTS}
    return pd.DataFrame({k: own[column] for k, own in fits.items()})
