"""The tables of a comparison, from performance.csv."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.estimates import embolden, marked, two_level_header
from spmoe.report.labels import counted, fixed, method_label
from spmoe.study.config.settings import Config, all_methods
from spmoe.tables.content import FAILED_MARK, FAILED_NOTE, Cell, Row, Table, text_cells


@dataclass(frozen=True)
class Column:
    """A measure as tables and figures show it."""

    measure: str
    label: str
    best: Literal["lowest", "highest", None] = None
    is_share: bool = False  # shown in per cent


FIT_COLUMNS = (
    Column("expert_error", "Experts' error", "lowest"),
    Column("gate_error", "Gate's error", "lowest"),
    Column("ari", "ARI", "highest"),
    Column("prediction_rmse", "Test RMSE", "lowest"),
    Column("failed", "Failed (%)", is_share=True),
    Column("not_converged", "Not converged (%)", is_share=True),
    Column("seconds", "CPU seconds"),
)
COEFFICIENT_COLUMNS = (
    Column("bias", "Bias"),
    Column("empirical_se", "Empirical SE"),
    Column("model_se", "Model SE"),
    Column("rmse", "RMSE", "lowest"),
    Column("coverage", "Coverage (%)", is_share=True),
)
_NO_INTERVAL = Column("no_interval", "No interval (%)", is_share=True)


class _Cells:
    """The measures as cells. Those of a method that failed in a setting are marked."""

    def __init__(self, performance: pd.DataFrame) -> None:
        keys = zip(*(performance[name].tolist() for name in performance.columns[:5]), strict=True)
        self._numbers = dict(
            zip(keys, performance[["value", "mcse"]].to_numpy().tolist(), strict=True)
        )
        # Enough for two digits of a typical Monte Carlo error, in whatever units the design has.
        typical = performance[performance["mcse"] > 0].groupby("measure")["mcse"].median()
        self._decimals = {
            m: min(max(1 - math.floor(math.log10(e)), 0), 6) for m, e in typical.items()
        }

    def block(
        self, case: str, n: int, methods: Sequence[str], parameter: str, columns: Sequence[Column]
    ) -> list[Row]:
        """A row for each method, with each column's best in bold."""
        by_column = []
        for column in columns:
            cells = [self._cell(case, n, method, parameter, column) for method in methods]
            by_column.append(
                embolden(cells, lowest=column.best == "lowest") if column.best else cells
            )
        return [[Cell(method_label(m)), *row] for m, *row in zip(methods, *by_column, strict=True)]

    def _cell(self, case: str, n: int, method: str, parameter: str, column: Column) -> Cell:
        if (numbers := self._numbers.get((case, n, method, parameter, column.measure))) is None:
            return Cell("n/a")
        scale, decimals = (
            (100, 1) if column.is_share else (1, self._decimals.get(column.measure, 3))
        )
        cell = Cell(fixed(scale * numbers[0], decimals), detail=fixed(scale * numbers[1], decimals))
        failures = "failed_at_any_k" if column.measure.startswith(CRITERIA) else "failed"
        failed = self._numbers.get((case, n, method, "", failures), [0])[0] > 0
        return marked(cell, FAILED_MARK) if failed and column.measure != "failed" else cell


def comparison_tables(performance: pd.DataFrame, config: Config) -> list[Table]:
    cells, methods = _Cells(performance), all_methods(config)
    settings = performance.groupby(["case", "n"], sort=False)["parameter"].unique().to_dict()
    note = (
        f"{counted(config['replications'], 'replication')}; ± gives the Monte Carlo standard error."
    )
    if (performance.loc[performance["measure"] == "failed_at_any_k", "value"] > 0).any():
        note += f" {FAILED_NOTE}"
    size = config["simulation"]["selection_size"]
    selecting = set(performance.loc[performance["measure"] == "bic_true_k", "method"])
    return [
        _fits(cells, list(settings), methods, note),
        _selection(
            cells, list(config["cases"]), size, [m for m in methods if m in selecting], note
        ),
        _coefficients(cells, settings, methods, note),
    ]


def _fits(cells: _Cells, settings: list[tuple[str, int]], methods: list[str], note: str) -> Table:
    rows = []
    for case, n in settings:
        rows += [[Cell(f"{case}, n = {n}")], *cells.block(case, n, methods, "", FIT_COLUMNS)]
    return Table(
        "fits",
        "Mean estimation error, clustering and prediction, failures and time, with the true K",
        [text_cells("Method", *(column.label for column in FIT_COLUMNS))],
        rows,
        note="An error is the Euclidean distance of the coefficients from the true ones. Bold: the "
        f"best for a case and sample size. spmoe's fits are timed in a few replications. {note}",
    )


def _selection(cells: _Cells, cases: list[str], n: int, methods: list[str], note: str) -> Table:
    groups = {
        criterion.upper(): [
            Column(f"{criterion}_too_few", "Too few", is_share=True),
            Column(f"{criterion}_true_k", "True K", "highest", is_share=True),
            Column(f"{criterion}_too_many", "Too many", is_share=True),
        ]
        for criterion in CRITERIA
    }
    columns, rows = [column for group in groups.values() for column in group], []
    for case in cases:
        rows += [[Cell(case)], *cells.block(case, n, methods, "", columns)]
    labels = [(f"{name} (%)", [column.label for column in group]) for name, group in groups.items()]
    return Table(
        "selection",
        f"How often BIC and ICL select the true number of experts (n = {n})",
        two_level_header(["Method"], labels),
        rows,
        note=f"Bold: the highest in a case. A method with no likelihood selects nothing. {note}",
    )


def _coefficients(
    cells: _Cells, settings: Mapping[tuple[str, int], Sequence[str]], methods: list[str], note: str
) -> Table:
    columns, rows = [*COEFFICIENT_COLUMNS, _NO_INTERVAL], []
    for (case, n), parameters in settings.items():
        rows.append([Cell(f"{case}, n = {n}")])
        for parameter in filter(None, parameters):
            block = cells.block(case, n, methods, parameter, columns)
            rows += [[Cell(parameter), *row] for row in block]
    return Table(
        "coefficients",
        "Bias, standard errors and coverage of 95% intervals for each coefficient, with the true K",
        [text_cells("Coefficient", "Method", *(column.label for column in columns))],
        rows,
        stub_columns=2,
        note="Model SE and coverage are over the fits that gave an interval. Bold: the smallest "
        f"RMSE of a coefficient. {note}",
    )
