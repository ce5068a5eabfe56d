"""What is tried on a difference in Tables 1-3, and what is observed about it."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from spmoe.report.audit.causes import UNEXPLAINED, Observation, Trial, lands
from spmoe.report.audit.consistency import least_largest_error, paper_shares
from spmoe.report.audit.sources import Sources
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import counted, listing
from spmoe.study.simulation.monte_carlo import AMI_COLUMNS
from spmoe.study.tidy import KEY_COLUMNS

PLAIN_EM = "plain EM from one random start"
LARGER_ENTROPY = "AMI divided by the larger entropy"
PAPER_RATES = "the paper's rates of selecting K"
ONE_EXPERT = "the paper's rate of K = 1"
SELECTS_ONE = "the paper sometimes selects one expert"

_EXPERTS = (1, 2, 3)


def simulation_trials(cell: Any, sources: Sources, judged: pd.DataFrame) -> Iterator[Trial]:
    """The simplest change first. `judged` has the verdicts and causes of Table 2's frequencies."""
    run = sources.run
    own = AMI_COLUMNS[run.config["ami_normalization"]] if cell.quantity == "ami" else cell.quantity
    versions = {cell.quantity: ""}
    if own == "ami":
        versions["ami_max"] = f", with {LARGER_ENTROPY}"
        larger = run.simulations.selected(cell.data, cell.method, cell.criterion)["ami_max"].mean()
        yield Trial(LARGER_ENTROPY, larger, f"Our fits then give {larger:.4f}.")
    for quantity, remark in versions.items():
        for trial in _plain_em(cell, quantity, sources):
            yield trial._replace(cause=trial.cause + remark)
    if cell.table == "1":
        yield from _without_separated_gates(cell, run)
    elif cell.quantity != "selected_percent":
        yield from _with_one_expert(cell, sources)
        for quantity, remark in versions.items():
            column = own if quantity == cell.quantity else quantity
            for trial in _at_paper_rates(cell, column, run, sources.paper, judged):
                yield trial._replace(cause=trial.cause + remark)


def _place(cell: Any, **changes: object) -> dict[str, Any]:
    return {column: getattr(cell, column) for column in KEY_COLUMNS} | changes


def _one_expert_share(cell: Any, numbers: Estimates) -> float:
    return numbers.value(**_place(cell, table=2, experts=1, quantity="selected_percent")) / 100


def _at_one_expert_rate(cell: Any, sources: Sources) -> float:
    """Our value, had one least-squares line been selected as often as the paper selects K = 1."""
    share, run = _one_expert_share(cell, sources.paper), sources.run
    if not (share > 0 and _one_expert_share(cell, run.numbers) == 0):
        return math.nan
    if cell.quantity == "selected_percent":
        line = 100.0 if cell.experts == "1" else 0.0
    else:
        line = run.one_line.get((cell.data, cell.quantity), math.nan)
    return share * line + (1 - share) * cell.ours


def _plain_em(cell: Any, quantity: str, sources: Sources) -> Iterator[Trial]:
    place = _place(cell, quantity=quantity)
    value = sources.plain_em_numbers.value(**place)
    if math.isnan(value):
        return
    unmet = (
        _spoils_companion(cell, sources) if cell.table == "1" else _lacks_one_expert(cell, sources)
    )
    evidence = f"On the same data sets it gives {value:.4g}."
    yield Trial(PLAIN_EM, value, evidence, unmet, sources.fresh_plain_em(**place))


def _lacks_one_expert(cell: Any, sources: Sources) -> str:
    """Where K = 1 suffices, plain EM's poor fits can land by accident on a wide tolerance."""
    own, printed = (_one_expert_share(cell, n) for n in (sources.plain_em_numbers, sources.paper))
    if lands(cell, _at_one_expert_rate(cell, sources)) and own < printed / 2:
        return f"it selects K = 1 in {own:.1%} of data sets, and the paper in {printed:.1%}"
    return ""


def _spoils_companion(cell: Any, sources: Sources) -> str:
    """Table 1's mean and SD describe the same errors, so one must not gain at the other's cost."""
    name, quantity = ("SD", "sd_error") if cell.quantity == "mean_error" else ("mean", "mean_error")
    plain, ours, printed = (
        numbers.value(**_place(cell, quantity=quantity))
        for numbers in (sources.plain_em_numbers, sources.run.numbers, sources.paper)
    )
    if abs(plain - printed) > abs(ours - printed):
        return f"its {name} of {plain:.3g} is further than ours from the printed {printed:g}"
    return ""


def _with_one_expert(cell: Any, sources: Sources) -> Iterator[Trial]:
    value, share = _at_one_expert_rate(cell, sources), _one_expert_share(cell, sources.paper)
    if math.isnan(value):
        return
    fresh = sources.fresh_best_fits(**_place(cell))
    if not math.isnan(fresh):
        fresh = share * sources.run.fresh_line(cell.data)[cell.quantity] + (1 - share) * fresh
    evidence = (
        f"With a least-squares line in {share:.1%} of data sets, our fits give {value:.4g}. That "
        "rate is itself unexplained."
    )
    yield Trial(ONE_EXPERT, value, evidence, fresh=fresh)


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
    shares = paper_shares(paper, cell.data, cell.method, cell.criterion)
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
    shares = paper_shares(paper, cell.data, cell.method, cell.criterion)
    criteria = _by_experts(cell, run, cell.criterion)
    lead = (criteria[1] - criteria[2]).dropna()
    if shares[1] > 0 and len(lead) and lead.min() > 0:
        return Observation(
            SELECTS_ONE,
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
    largest = least_largest_error(mean, sd)
    ours = run.simulations.fits(cell.data, int(cell.n), cell.method)["error"].max()
    return Observation(
        "the paper's errors are larger or more spread",
        f"A mean of {mean:.3f} with standard deviation {sd:.2f} needs an error of at least "
        f"{largest:.1f}. Our largest is {ours:.1f}.",
        "The paper's gate may have had no bound, and grown very steep on a separated data set.",
    )


def _by_experts(cell: Any, run: StoredRun, column: str) -> pd.DataFrame:
    """A row for each replication and a column for each K."""
    fits = {k: run.simulations.fits(cell.data, int(cell.n), cell.method, k) for k in _EXPERTS}
    return pd.DataFrame({k: own[column] for k, own in fits.items()})
