"""report.html: one page that needs no other file and no network."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from spmoe.report.appendix import Appendix
from spmoe.report.audit import agreement, causes, checks, consistency, procedure, sentences
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.error_parts import error_parts_table
from spmoe.report.audit.key_findings import key_findings
from spmoe.report.audit.optima import optima_table
from spmoe.report.audit.plots import MARKS, PARTS, outcome_counts
from spmoe.report.audit.precise import Precise
from spmoe.report.audit.questions import questions
from spmoe.report.audit.stored_run import PAPER_METHODS, StoredRun, paper_values
from spmoe.report.estimates import Estimates, keys_of
from spmoe.report.labels import counted, fixed, method_label
from spmoe.report.real_tables import survey_tables, survey_title, tone_tables
from spmoe.report.simulation_tables import failure_sentence
from spmoe.report.tables import read_facts, stored_simulation_tables, survey_destination


def render_page(
    run: StoredRun,
    cells: pd.DataFrame,
    claims: Sequence[Claim],
    precise: Precise | None,
    surveys: Sequence[str],
    appendices: Sequence[Appendix],
    provenance: Mapping[str, Any],
) -> str:
    environment = Environment(
        loader=PackageLoader("spmoe.report.audit"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    printed = paper_values()["printed"]
    cells = cells.assign(
        printed=printed,
        distance=(cells["ours"] - cells["paper"]).abs() / cells["tolerance"],
        ours_printed=[
            fixed(ours, len(text.partition(".")[2]))
            for ours, text in zip(cells["ours"], printed, strict=True)
        ],
    )
    compared = dict(zip(keys_of(cells), cells.itertuples(), strict=True))
    environment.tests["printed"] = lambda cell: bool(cell.keys) and cell.keys[0] in compared
    environment.globals |= {
        "compared": compared,
        "typeset": _typeset,
        "picture": _picture,
        "describe_cell": sentences.describe_cell,
        "tables_of": sentences.tables_of,
        "counted": counted,
        "method_label": method_label,
        "marks": {verdict: mark for verdict, (mark, _) in MARKS.items()},
    }
    paper, constants = Estimates(paper_values()), provenance["config"]["plain_em"]
    failures = run.read("simulation/failures.csv")
    tables = stored_simulation_tables(run.results) + tone_tables(run.results / "tone")
    tables += [
        optima_table(run, paper),
        precise.error_parts if precise else error_parts_table(run.simulations),
        procedure.agreement_table(run, precise.plain_em if precise else None),
        procedure.variants_table(run, constants),
        procedure.selection_table(run),
        procedure.tone_table(run),
        procedure.trials_table(cells),
    ]
    return environment.get_template("report.html").render(
        results=run.results,
        headline=sentences.numbers_headline(cells),
        claims_headline=sentences.claims_headline(claims),
        findings=key_findings(run, cells, claims, paper),
        reading_notes=sentences.reading_notes(cells),
        weak_counts=sentences.weak_counts(cells),
        consistency=consistency.consistency(paper),
        one_expert=consistency.explained_by_one_expert(paper),
        warning=sentences.size_warning(run),
        parts=PARTS,
        outcomes=outcome_counts(cells),
        claims=claims,
        precise=precise,
        replications=run.config["replications"],
        claim_rule=checks.RULE.format(**provenance["config"]["margins"]),
        cause_rule=causes.RULE,
        procedure=procedure.DESCRIPTION.format(**constants),
        questions=questions(cells),
        cell_rule=agreement.RULE,
        by_chance=agreement.expected_by_chance(cells),
        groups=sentences.cause_groups(cells),
        tables={table.name: table for table in tables},
        true_model=sentences.true_model(run),
        failures=failure_sentence(failures[failures["method"].isin(PAPER_METHODS)]),
        surveys=[_survey(run.results, name) for name in surveys],
        appendices=appendices,
        provenance=provenance,
        config=json.dumps(provenance["config"], indent=1, ensure_ascii=False),
    )


def _survey(results: Path, name: str) -> dict[str, Any]:
    facts = read_facts(results / name)
    title = survey_title(facts)
    return {
        "title": title[0].upper() + title[1:],
        "synthetic": facts["synthetic"],
        "method": facts["spec"]["cluster_method"],
        "tables": survey_tables(results / name, facts),
        "figures": survey_destination(results, name) / "figures",
    }


def _typeset(text: str) -> str:
    """Real minus signs, and no line break inside "K = 2"."""
    text = re.sub(r"(?<![\w-])-(?=\d)", "\N{MINUS SIGN}", text)
    return text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _picture(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
