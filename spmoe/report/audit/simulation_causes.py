"""Causes of differences in Tables 1-3, computed from the stored replications."""

from typing import Any

import pandas as pd

from spmoe.report.audit.causes import Cause
from spmoe.report.audit.run import PAPER_REPLICATIONS, Run
from spmoe.report.estimates import Estimates
from spmoe.report.labels import counted

_EXPERTS = (1, 2, 3)
_MOST_OF_A_DIFFERENCE = 0.75
_NO_BOUND = "The paper's gate was probably not bounded, and diverged on a separated data set."
_FEW_STARTS = (
    "The paper's fits may have used fewer starts and stopped at lower optima. The sensitivity "
    "target varies the starts."
)


def simulation_cause(cell: Any, run: Run, paper: Estimates) -> Cause:
    if cell.table == "1":
        return _estimation(cell, run, paper)
    if cell.quantity == "selected_percent":
        return _frequency(cell, run, paper)
    return _selected_mean(cell, run, paper)


def _estimation(cell: Any, run: Run, paper: Estimates) -> Cause:
    fits = run.fits(cell.data, int(cell.n), cell.method, 2)
    errors = fits["error"]
    setting = {"table": 1, "data": cell.data, "n": cell.n, "method": cell.method, "experts": 2}
    mean, sd = (paper.value(quantity=q, **setting) for q in ("mean_error", "sd_error"))
    if cell.paper > cell.ours:
        # Errors are not negative, so their mean square is at most their mean times the largest.
        largest = mean + sd**2 * (1 - 1 / PAPER_REPLICATIONS) / mean
        if largest > errors.max():
            return Cause(
                "the paper has extreme replications",
                f"A mean of {mean:.3f} with standard deviation {sd:.2f} needs an error of at least "
                f"{largest:.1f}. Our largest is {errors.max():.1f}.",
                conjecture=_NO_BOUND,
            )
        return Cause(
            evidence=f"Our median error is {errors.median():.2f} (largest {errors.max():.1f}).",
            pattern="the paper's errors are larger or more spread",
            conjecture="A few steep gates decide this value, so its standard error is itself "
            "uncertain.",
        )
    rest = errors[~fits["gate_separated"]]
    value = rest.mean() if cell.quantity == "mean_error" else rest.std()
    if len(rest) < len(errors) and abs(value - cell.paper) <= cell.tolerance:
        return Cause(
            "we have separated gates",
            f"Without our {counted(len(errors) - len(rest), 'separated gate')} the value is "
            f"{value:.3f}.",
        )
    return Cause()


def _paper_shares(cell: Any, paper: Estimates) -> pd.Series:
    setting = {"data": cell.data, "n": cell.n, "method": cell.method, "criterion": cell.criterion}
    return pd.Series(
        {
            k: paper.value(table=2, experts=k, quantity="selected_percent", **setting) / 100
            for k in _EXPERTS
        }
    )


def _by_experts(cell: Any, run: Run, column: str) -> pd.DataFrame:
    """A row for each replication and a column for each K."""
    columns = {k: run.fits(cell.data, int(cell.n), cell.method, k)[column] for k in _EXPERTS}
    return pd.DataFrame(columns)


def _frequency(cell: Any, run: Run, paper: Estimates) -> Cause:
    shares = _paper_shares(cell, paper)
    criteria = _by_experts(cell, run, cell.criterion)
    name = cell.criterion.upper()
    lead = (criteria[1] - criteria[2]).dropna()
    if shares[1] > 0 and len(lead) and lead.min() > 0:
        restored = {"1": 100 * shares[1], "2": cell.ours - 100 * shares[1]}.get(cell.experts)
        if restored is not None and abs(restored - cell.paper) <= cell.tolerance:
            return Cause(
                "the paper sometimes selects one expert",
                f"The paper selects K = 1 in {shares[1]:.1%} of replications. In each of our "
                f"{len(lead)}, K = 2 beats K = 1 by at least {lead.min():.0f} in {name}, so K = 1 "
                "wins only if the K = 2 fit stops far short of its maximum.",
                conjecture=_FEW_STARTS,
            )
    chosen = run.selected(cell.data, cell.method, cell.criterion)["experts"]
    three = chosen.index[chosen == 3]
    if cell.experts != "1" and len(three) / len(chosen) > shares[3]:
        lead = (criteria[2] - criteria[3]).loc[three]
        return Cause(
            evidence=f"We select K = 3 in {len(three)} of {len(chosen)} replications, where it "
            f"beats K = 2 by a median of {lead.median():.1f} in {name}.",
            pattern="we select three experts more often",
            conjecture=_FEW_STARTS,
        )
    return Cause()


def _selected_mean(cell: Any, run: Run, paper: Estimates) -> Cause:
    """Ask what our fits would score if each K were selected as often as in the paper."""
    shares = _paper_shares(cell, paper)
    shares = shares[shares > 0]
    scores = _by_experts(cell, run, cell.quantity)[shares.index].dropna()
    if len(scores) < 2:
        return Cause()
    weighted = (scores @ shares).mean()
    covered = (weighted - cell.ours) / (cell.paper - cell.ours)
    frequencies = ", ".join(f"K = {k}: {share:.1%}" for k, share in shares.items())
    extent = "all" if covered >= 1 else f"{covered:.0%}" if covered > 0 else "none"
    evidence = (
        f"Weighted by the paper's frequencies ({frequencies}), our fits give {weighted:.4f}, "
        f"which covers {extent} of the difference."
    )
    if covered >= _MOST_OF_A_DIFFERENCE:
        return Cause("the paper selects K at other rates", evidence)
    return Cause(evidence=evidence, pattern="scores differ even at the paper's rates of K")
