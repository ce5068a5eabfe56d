"""The paper's tone fits among our local optima."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.agreement import CRITERION_TOLERANCE
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import TONE_DATA, fixed, method_label
from spmoe.study.tidy import rows_of
from spmoe.tables.content import Table, text_cells

Model = dict[str, Any]
Parameters = dict[tuple[int, str], float]
TERMS = ("proportion", "intercept", "stretchratio")


def distances(fits: pd.DataFrame, paper: Estimates) -> pd.Series:
    """For each tone fit, the larger of its gaps from the printed BIC and ICL."""
    models = fits[["data", "method", "experts"]].to_dict("records")
    printed = [[paper.value(table=4, quantity=c, **model) for c in CRITERIA] for model in models]
    gaps = fits[list(CRITERIA)] - np.reshape(printed, (-1, len(CRITERIA)))
    return gaps.abs().max(axis=1, skipna=False)


def _lower_optimum(run: StoredRun, paper: Estimates, model: Model) -> pd.Series | None:
    """The end of a start that has the printed criteria, if the fit that we report lacks them."""
    ends = pd.concat([run.read("tone/optima.csv"), run.read("tone/plain_em.csv")])
    ends = rows_of(ends, **model).reset_index()
    gaps = distances(ends, paper)
    near = gaps <= CRITERION_TOLERANCE
    return ends.loc[gaps.idxmin()] if near.any() and not ends["kept"][near].eq(True).any() else None


def optimum_parameters(optimum: pd.Series) -> Parameters:
    """An optimum's values by (expert, quantity), as in Table 5."""
    shares, lines = str(optimum["proportions"]).split(), optimum["expert_coefficients"].split(";")
    return {
        (expert, term): float(value)
        for expert, (share, line) in enumerate(zip(shares, lines, strict=True), start=1)
        for term, value in zip(TERMS, [share, *line.split()], strict=True)
    }


def printed_fit(paper: Estimates, model: Model) -> tuple[dict[str, float], Parameters]:
    """A fit's criteria in Table 4, and its parameters in Table 5."""
    criteria = {name: paper.value(table=4, quantity=name, **model) for name in CRITERIA}
    return criteria, {
        (expert, term): paper.value(table=5, expert=expert, quantity=term, **model)
        for expert, term in product(range(1, model["experts"] + 1), TERMS)
    }


def optima_table(run: StoredRun, paper: Estimates) -> Table:
    """For each printed fit that is a lower optimum: the paper's, that optimum, and our best."""
    rows = []
    for _, fit in run.tone_fits.iterrows():
        model = fit[["data", "method", "experts"]].to_dict()
        optimum = _lower_optimum(run, paper, model)
        if optimum is None:
            continue
        best = rows_of(run.read("tone/optima.csv"), **model, kept=True).iloc[0]
        name = (
            f"{method_label(fit['method'])}, K = {fit['experts']}, {TONE_DATA[fit['data']].lower()}"
        )
        rows += [
            text_cells(name),
            text_cells("Paper", *describe(*printed_fit(paper, model))),
            text_cells("Our lower optimum", *describe(optimum, optimum_parameters(optimum))),
            text_cells("Our best", *describe(best, optimum_parameters(best))),
        ]
    return Table(
        "tone_optima",
        "Printed fits that we find as lower local optima",
        [text_cells("Fit", "Log-likelihood", "BIC", "ICL", "π", "β₀", "β₁")],
        rows,
        note="Parameters are listed expert by expert. The paper prints them for its chosen K only.",
    )


def describe(scores: Any, parameters: Parameters) -> list[str]:
    texts = [fixed(scores.get(name, np.nan), 2) for name in ("log_likelihood", *CRITERIA)]
    for term in TERMS:
        values = [fixed(value, 3) for (_, name), value in parameters.items() if name == term]
        texts.append(", ".join(filter(None, values)))
    return texts
