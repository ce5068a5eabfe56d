"""Tables that set plain EM from one start beside the paper and our best fits."""

from collections.abc import Mapping
from itertools import product

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.audit.agreement import (
    AGREES,
    CRITERION_TOLERANCE,
    DIFFERS,
    NOT_RUN,
    compare_with_paper,
)
from spmoe.report.audit.findings import with_causes
from spmoe.report.audit.optima import distances
from spmoe.report.audit.simulation_causes import PLAIN_EM
from spmoe.report.audit.simulations import PAPER_CASES, PAPER_SELECTION_SIZE
from spmoe.report.audit.sources import Sources
from spmoe.report.audit.stored_run import PAPER_METHODS, StoredRun, paper_values
from spmoe.report.estimates import Estimates, two_level_header
from spmoe.report.labels import TONE_DATA, counted, fixed, method_label
from spmoe.study.config.settings import without_drawn_cases
from spmoe.study.simulation.monte_carlo import with_both_amis
from spmoe.study.tidy import rows_of
from spmoe.study.trials.plain_em_variants import METHOD
from spmoe.tables.content import Table, text_cells

DESCRIPTION = (
    "The paper does not say how its fits were started. We tried a common way: plain EM from one "
    "random partition, for at most {max_iterations} iterations or until one gains less than "
    "{least_gain:g}, discarding the fit if an expert's share ever falls below {least_share:.0%}. "
    "We found this, and AMI by the larger entropy, after seeing the paper's numbers. It is not "
    "credited where the paper's selections of one expert suffice, unless it makes them too, at "
    "half the rate or more. A procedure that suffices is no proof of what the authors ran, and "
    "the main tables remain our best fits."
)
_CONSTANTS = {
    "max_iterations": "Most iterations",
    "least_gain": "Least gain",
    "least_share": "Least share",
}
_PARTS = {
    "Table 1": "table == '1'",
    **{
        f"Table 2, frequency of K = {k}": f"quantity == 'selected_percent' and experts == '{k}'"
        for k in (1, 2, 3)
    },
    "Table 2, ARI": "quantity == 'ari'",
    "Table 2, AMI": "quantity == 'ami'",
    "Table 2, AMI by the larger entropy": "quantity == 'ami_max'",
    "Table 3": "table == '3'",
}
_SOURCES = ("Paper", "Best fits", "Plain EM")


def agreement_table(run: StoredRun, fresh: Estimates | None) -> Table:
    """How many printed values each procedure gives, those that our best fits give included."""
    procedures = {
        "Best fits": with_both_amis(run.replications, without_drawn_cases(run.config)),
        "Plain EM": run.plain_em.frame,
    }
    note = "Each procedure is judged by the rule above, with its own Monte Carlo error."
    if fresh is not None:
        procedures["Plain EM, fresh data sets"] = fresh.frame
        count = counted(fresh.frame["replications"].max(), "further data set")
        note += (
            f" The last columns repeat it on {count} of each case, from the precise target. More "
            "data sets narrow the tolerance, so a value that agrees only in the middle columns is "
            "not confirmed."
        )
    compared = [_compared(estimates, run) for estimates in procedures.values()]
    rows = []
    for part, condition in _PARTS.items():
        row = text_cells(part)
        for cells, method in product(compared, PAPER_METHODS):
            own = cells[cells["method"] == method].query(condition)
            verdicts = own.loc[own["verdict"] != NOT_RUN, "verdict"]
            row += text_cells(f"{(verdicts == AGREES).sum()}/{len(verdicts)}")
        rows.append(row)
    groups = [(name, [method_label(m) for m in PAPER_METHODS]) for name in procedures]
    header = two_level_header(["Printed values"], groups)
    return Table("procedures", "How many printed values agree", header, rows, note=note)


def _compared(estimates: pd.DataFrame, run: StoredRun) -> pd.DataFrame:
    larger = estimates[estimates["quantity"] == "ami_max"].assign(quantity="ami")
    own, other = (compare_with_paper(each, run.one_line) for each in (estimates, larger))
    return pd.concat([own, other[other["quantity"] == "ami"].assign(quantity="ami_max")])


def variants_table(run: StoredRun, constants: Mapping[str, float]) -> Table:
    """How many of Normal's differing values plain EM explains, as each constant is changed."""
    cells = compare_with_paper(run.estimates, run.one_line)
    cells = cells[(cells["method"] == METHOD) & (cells["verdict"] == DIFFERS)]
    parts = {"Tables 2 and 3": ["2", "3"], "Tables 4 and 5": ["4", "5"]}
    cells = cells[cells["table"].isin([table for part in parts.values() for table in part])]

    def counts(variant: tuple[str, float] | None) -> list[int]:
        judged = with_causes(cells, Sources(run, variant=variant))
        tables = judged.loc[judged["cause"].str.startswith(PLAIN_EM), "table"]
        return [*(tables.isin(part).sum() for part in parts.values()), len(tables)]

    stored = run.read("simulation/plain_em_variants.csv")[["constant", "setting"]]
    rows = []
    if len(cells) and len(stored):
        rows.append(text_cells("None", "", *counts(None)))
        for name, setting in stored.drop_duplicates().itertuples(index=False):
            change = f"{constants[name]:g} → {setting:g}"
            rows.append(text_cells(_CONSTANTS[name], change, *counts((name, setting))))
    columns = [f"{name} (of {cells['table'].isin(part).sum()})" for name, part in parts.items()]
    return Table(
        "plain_em_variants",
        "Normal's differing values that plain EM explains, with one constant changed",
        [text_cells("Constant changed", "Setting", *columns, "Total")],
        rows,
        stub_columns=2,
        note="Every row uses the study's data sets and the same starts, and none is repeated on "
        "fresh data sets.",
    )


def selection_table(run: StoredRun) -> Table:
    sources = (Estimates(paper_values()), run.numbers, run.plain_em)
    columns = [(k, criterion) for k, criterion in ((3, "bic"), (3, "icl"), (1, "bic"))]
    rows = []
    for method, case in product(PAPER_METHODS, PAPER_CASES):
        place = {"table": 2, "data": case, "n": PAPER_SELECTION_SIZE, "method": method}
        values = [
            numbers.value(experts=k, criterion=criterion, quantity="selected_percent", **place)
            for (k, criterion), numbers in product(columns, sources)
        ]
        if not pd.isna(values[1]):
            rows.append(text_cells(method_label(method), case, *(fixed(v, 1) for v in values)))
    groups = [(f"K = {k} by {criterion.upper()} (%)", _SOURCES) for k, criterion in columns]
    return Table(
        "plain_em_selection",
        "Table 2's frequencies: the paper, our best fits, and plain EM on the same data sets",
        two_level_header(["Method", "Case"], groups),
        rows,
        stub_columns=2,
        note="K = 2 has the rest. simulation/plain_em.csv holds all of Tables 1-3 by plain EM.",
    )


def tone_table(run: StoredRun) -> Table:
    starts, paper, rows = run.read("tone/plain_em.csv"), Estimates(paper_values()), []
    for _, best in run.tone_fits[run.tone_fits["method"].isin(PAPER_METHODS)].iterrows():
        model = best[["data", "method", "experts"]].to_dict()
        own = rows_of(starts, **model)
        gaps = distances(own, paper).dropna()
        nearest = own["bic"].get(gaps.idxmin()) if len(gaps) else float("nan")
        criteria = [paper.value(table=4, quantity=CRITERIA[0], **model), best["bic"], nearest]
        counts = [
            (gaps <= CRITERION_TOLERANCE).sum(),
            ((own["bic"] - best["bic"]).abs() <= CRITERION_TOLERANCE).sum(),
            own["discarded"].sum(),
        ]
        names = TONE_DATA[best["data"]], method_label(best["method"]), best["experts"]
        rows.append(text_cells(*names, *(fixed(value, 2) for value in criteria), *counts))
    groups = [
        ("BIC", ["Paper", "Best fit", "Nearest start"]),
        (f"Of {starts['start'].max()} starts", ["As printed", "As our best", "Discarded"]),
    ]
    return Table(
        "plain_em_tone",
        "Where single starts of plain EM end on the tone data",
        two_level_header(["Data", "Method", "K"], groups),
        rows,
        stub_columns=3,
        note=f"As printed: both BIC and ICL are within {CRITERION_TOLERANCE:g} of Table 4's.",
    )


def trials_table(cells: pd.DataFrame) -> Table:
    """Each possible cause, with how often it was tried and how often it failed."""
    failed = cells["tried"].str.split("; ").explode().str.partition(":")[0].value_counts()
    landed = cells.loc[cells["cause_value"].notna(), "cause"].value_counts()
    counts = pd.DataFrame({"landed": landed, "failed": failed.drop("", errors="ignore")})
    counts = counts.fillna(0).astype(int).sort_values(["landed", "failed"], ascending=False)
    rows = [text_cells(name[0].upper() + name[1:], *row) for name, row in counts.iterrows()]
    return Table(
        "trials",
        "Everything that was tried on the differing values",
        [text_cells("Change to our computation", "Explains", "Fails on")],
        rows,
        note="Changes are tried in turn until one lands. audit/cells.csv has each one's best try.",
    )
