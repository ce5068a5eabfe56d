"""Tables 4-7 and their companions: the tone data and the surveys."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.model.choice import CRITERIA
from spmoe.report.estimates import Estimates, key, two_level_header
from spmoe.report.labels import (
    SYNTHETIC,
    TONE_DATA,
    fixed,
    in_paper_order,
    listing,
    method_label,
)
from spmoe.study.config.loading import load_config
from spmoe.study.tidy import read_tidy
from spmoe.tables.content import Cell, Row, Table, text_cells

_TONE_TERMS = {"proportion": "π", "intercept": "β₀", "stretchratio": "β₁"}
_PROPORTION = "π is the mean posterior probability of an expert."


def tone_tables(folder: Path) -> list[Table]:
    numbers = Estimates(read_tidy(folder / "estimates.csv"))
    fits = read_tidy(folder / "fits.csv")
    reported = fits[fits["reported"]]
    widths = _most_experts(reported)
    papers = load_config()["tone"]["reported_experts"]
    is_papers = all(
        papers[fit.data].get(fit.method) == fit.experts for fit in reported.itertuples()
    )
    source = "paper" if is_papers else "config"
    criteria: list[Row] = []
    parameters: list[Row] = []
    for data, heading in TONE_DATA.items():
        criteria += [[Cell(heading)], *_criteria_rows(numbers, 4, fits[fits["data"] == data])]
        panel = reported[reported["data"] == data]
        parameters += [[Cell(heading)], *_parameter_rows(numbers, 5, panel, widths, _TONE_TERMS)]
    return [
        Table(
            "table4",
            "Table 4. BIC and ICL for the tone perception data",
            _criteria_header(fits),
            criteria,
            note="Bold: the K that a criterion selects." + _flag_note(fits),
        ),
        Table(
            "table5",
            "Table 5. Proportions and coefficients for the tone perception data",
            _parameter_header(widths),
            parameters,
            note=f"K is the one the {source} reports. {_PROPORTION}" + _flag_note(reported),
        ),
        _selected_instead(fits, read_tidy(folder / "parameters.csv"), source),
        _label_changes(read_tidy(folder / "label_changes.csv")),
    ]


def survey_tables(folder: Path, facts: Mapping[str, Any]) -> list[Table]:
    numbers = Estimates(read_tidy(folder / "estimates.csv"))
    fits = read_tidy(folder / "fits.csv")
    reported = fits[fits["reported"]]
    widths = _most_experts(reported)
    terms = {"proportion": "π", "intercept": "Intercept", **facts["labels"]}
    subject = f"{survey_title(facts)} (n = {facts['n_rows']:,})"
    attrition = read_tidy(folder / "attrition.csv")[["step", "rows_lost", "rows_left"]]
    tables = [
        Table(
            "table6",
            f"Table 6. BIC and ICL for {subject}",
            _criteria_header(fits),
            _criteria_rows(numbers, 6, fits),
            note="Bold: the K that a criterion selects." + _flag_note(fits),
        ),
        Table(
            "table7",
            f"Table 7. Proportions and coefficients for {subject}",
            _parameter_header(widths),
            _parameter_rows(numbers, 7, reported, widths, terms),
            note=f"The response and the continuous covariates are standardized. {_PROPORTION}"
            + _flag_note(reported),
        ),
        Table(
            "attrition",
            f"Rows lost on the way to the complete cases of {subject}",
            [text_cells("Step", "Rows lost", "Rows left")],
            [text_cells(*row) for row in attrition.itertuples(index=False)],
        ),
    ]
    return [replace(table, stamp=SYNTHETIC if facts["synthetic"] else "") for table in tables]


def survey_title(facts: Mapping[str, Any]) -> str:
    title = facts["spec"].get("title") or facts["name"]
    return f"a stand-in for {title}" if facts["synthetic"] else title


def selected_instead(fits: pd.DataFrame) -> pd.DataFrame:
    """The fits that a criterion selects in place of the reported K, with `by` naming it."""
    others = fits[(fits["selected_bic"] | fits["selected_icl"]) & ~fits["reported"]]
    names = [
        listing(c.upper() for c in CRITERIA if fit[f"selected_{c}"]) for _, fit in others.iterrows()
    ]
    return others.assign(by=names)


def _criteria_header(fits: pd.DataFrame) -> list[Row]:
    criteria = [criterion.upper() for criterion in CRITERIA]
    groups = [(method_label(method), criteria) for method in in_paper_order(fits["method"])]
    return two_level_header(["K"], groups)


def _criteria_rows(numbers: Estimates, table: int, fits: pd.DataFrame) -> list[Row]:
    by_model = {(fit["method"], fit["experts"]): fit for _, fit in fits.iterrows()}
    rows = []
    for k in sorted(fits["experts"].unique()):
        row = text_cells(k)
        for method, criterion in product(in_paper_order(fits["method"]), CRITERIA):
            fit = by_model[method, k]
            cell = numbers.cell(
                2, table=table, data=fit["data"], method=method, experts=k, quantity=criterion
            )
            row.append(replace(cell, bold=bool(fit[f"selected_{criterion}"])))
        rows.append(row)
    return rows


def _most_experts(fits: pd.DataFrame) -> dict[str, int]:
    most = fits.groupby("method")["experts"].max()
    return {method: int(most[method]) for method in in_paper_order(fits["method"])}


def _expert_names(count: int) -> list[str]:
    return [f"Expert {expert}" for expert in range(1, count + 1)]


def _parameter_header(widths: Mapping[str, int]) -> list[Row]:
    groups = [(method_label(method), _expert_names(width)) for method, width in widths.items()]
    return two_level_header(["Parameter"], groups)


def _parameter_rows(
    numbers: Estimates,
    table: int,
    fits: pd.DataFrame,
    widths: Mapping[str, int],
    terms: Mapping[str, str],
) -> list[Row]:
    by_method = fits.set_index("method")
    rows = []
    for quantity, label in terms.items():
        row = [Cell(label)]
        for method, width in widths.items():
            data, k = by_method.loc[method, ["data", "experts"]]
            model = {"table": table, "data": data, "method": method, "experts": k}
            row += [numbers.cell(3, expert=e, quantity=quantity, **model) for e in range(1, k + 1)]
            row += [Cell()] * (width - k)
        rows.append(row)
    return rows


def _selected_instead(fits: pd.DataFrame, parameters: pd.DataFrame, source: str) -> Table:
    others = selected_instead(fits)
    numbers = Estimates(
        parameters[parameters["part"] == "expert"].assign(table="", n="", criterion="")
    )
    width = int(max(others["experts"], default=1))
    rows = []
    for fit, (quantity, label) in product(others.itertuples(), _TONE_TERMS.items()):
        model = {"data": fit.data, "method": fit.method, "experts": fit.experts}
        values = [numbers.value(expert=e, quantity=quantity, **model) for e in range(1, width + 1)]
        name = f"{method_label(fit.method)}, K = {fit.experts} by {fit.by}"
        rows.append(text_cells(TONE_DATA[fit.data], name, label, *(fixed(v, 3) for v in values)))
    return Table(
        "table5_selected",
        f"Companion to Table 5. The fits that our criteria select in place of the {source}'s K",
        [text_cells("Data", "Fit", "Parameter", *_expert_names(width))],
        rows,
        stub_columns=3,
        note=_PROPORTION + _flag_note(others)
        if rows
        else f"Both criteria select the {source}'s K.",
    )


def _label_changes(changes: pd.DataFrame) -> Table:
    choices = {"reported": "The paper", "bic": "BIC", "icl": "ICL"}
    by_choice = changes.set_index(["choice", "method"])
    rows = []
    for choice, method in product(choices, in_paper_order(changes["method"])):
        change = by_choice.loc[choice, method]
        estimate = key(
            table="text", data="tone_outliers", method=method, quantity="label_change_percent"
        )
        counts = int(change["experts_original"]), int(change["experts_outliers"])
        keys = (estimate,) if choice == "reported" else ()
        percent = Cell(fixed(change["label_change_percent"], 1), keys=keys)
        rows.append([*text_cells(choices[choice], method_label(method), *counts), percent])
    return Table(
        "label_changes",
        "Tone perception: rows that change cluster when the outliers are added",
        [text_cells("K chosen by", "Method", "K, original", "K, with outliers", "Changed (%)")],
        rows,
        stub_columns=2,
        note="Clusters are first matched one to one, so that a mere renaming is no change.",
    )


def _flag_note(fits: pd.DataFrame) -> str:
    flags = {
        "Not converged": ~fits["converged"],
        "Degenerate": fits["degenerate"],
        "Separated gate": fits["gate_separated"],
    }
    note = ""
    for flag, raised in flags.items():
        names = [
            f"{method_label(fit.method)} at K = {fit.experts}"
            + (f" ({TONE_DATA[fit.data].lower()})" if fit.data in TONE_DATA else "")
            for fit in fits[raised].itertuples()
        ]
        note += f" {flag}: {listing(names)}." if names else ""
    return note
