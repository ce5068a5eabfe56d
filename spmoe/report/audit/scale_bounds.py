"""Fixed bounds on NPMLE's scales, tried against Tables 4 and 5 after seeing them."""

from collections.abc import Iterator
from itertools import product

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.agreement import COEFFICIENT_TOLERANCE, CRITERION_TOLERANCE
from spmoe.report.audit.optima import TERMS, describe, optimum_parameters, printed_fit
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.estimates import Estimates
from spmoe.report.labels import TONE_DATA, counted, listing
from spmoe.study.tidy import rows_of
from spmoe.tables.content import Table, text_cells

ONE_BOUND, TWO_BOUNDS = "one fixed bound on scales", "a fixed bound for each expert"

_EXPERTS = 2  # the K of NPMLE in Table 5
_NAMES = {"bic": "BIC", "icl": "ICL"} | dict(zip(TERMS, ("π", "β₀", "β₁"), strict=True))


def bounded_fits(run: StoredRun, experts: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each kind of bound with its fits to both data sets. `setting` names a fit's bounds."""
    fits = rows_of(run.read("tone/scale_bounds.csv"), experts=experts)
    bounds = fits[["min_scale", "second_min_scale"]]
    settings = [listing(f"{bound:g}" for bound in row.dropna()) for _, row in bounds.iterrows()]
    fits, is_one = fits.assign(setting=settings), bounds["second_min_scale"].isna()
    for kind, own in {ONE_BOUND: fits[is_one], TWO_BOUNDS: fits[~is_one]}.items():
        if len(own):
            yield kind, own


def bounds_table(run: StoredRun, paper: Estimates) -> Table:
    """The printed two-expert fits, beside the nearest bounds of each kind."""
    shown, notes = [], []
    for kind, fits in bounded_fits(run, _EXPERTS):
        gaps = pd.concat(_gaps(fit, paper) for _, fit in fits.iterrows())
        gaps["misses"] = gaps["gap"] > 1
        gaps["criteria"] = gaps["misses"] & gaps["quantity"].isin(CRITERIA)
        totals = gaps.groupby("setting")[["criteria", "gap"]].sum()
        setting = totals.sort_values(["criteria", "gap"]).index[0]
        own = rows_of(gaps, setting=setting)
        missed = listing(_NAMES[name] for name in own.loc[own["misses"], "quantity"].unique())
        notes.append(
            f"Of {counted(fits['setting'].nunique(), 'choice')} of {kind}, the nearest is "
            f"{setting}. It gives {(~own['misses']).sum()} of these {len(own)} numbers"
            + (f", and misses values of {missed}." if missed else ".")
        )
        shown.append(rows_of(fits, setting=setting))
    rows = []
    for data, name in TONE_DATA.items() if shown else ():
        printed = printed_fit(paper, {"data": data, "method": "npmle", "experts": _EXPERTS})
        rows += [text_cells(name), text_cells("Paper", *describe(*printed))]
        for _, fit in rows_of(pd.concat(shown), data=data).iterrows():
            rows.append(
                text_cells(f"Bound {fit['setting']}", *describe(fit, optimum_parameters(fit)))
            )
    return Table(
        "tone_bounds",
        "NPMLE with two experts, under the fixed bounds that come nearest to Tables 4 and 5",
        [text_cells("Fit", "Log-likelihood", *_NAMES.values())],
        rows,
        note=" ".join(notes),
    )


def _gaps(fit: pd.Series, paper: Estimates) -> pd.DataFrame:
    """The distance of each of a fit's numbers from the printed one, in tolerances."""
    criteria, parameters = printed_fit(paper, fit[["data", "method", "experts"]].to_dict())
    ours = optimum_parameters(fit)
    gaps = [(name, abs(fit[name] - criteria[name]) / CRITERION_TOLERANCE) for name in CRITERIA]
    gaps += [
        (term, abs(ours[expert, term] - parameters[expert, term]) / COEFFICIENT_TOLERANCE)
        for expert, term in product(range(1, _EXPERTS + 1), TERMS)
    ]
    return pd.DataFrame(gaps, columns=["quantity", "gap"]).assign(setting=fit["setting"])
