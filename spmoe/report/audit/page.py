"""report.html, and the pages of evidence beside it. None needs a network."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.report.appendix import Appendix
from spmoe.report.audit import agreement, causes, checks, consistency, procedure, sentences
from spmoe.report.audit.checks import Claim
from spmoe.report.audit.error_parts import error_parts_table
from spmoe.report.audit.key_findings import key_findings
from spmoe.report.audit.optima import optima_table
from spmoe.report.audit.page_names import PAGES
from spmoe.report.audit.plots import MARKS, PARTS, outcome_counts
from spmoe.report.audit.precise import Precise
from spmoe.report.audit.questions import questions
from spmoe.report.audit.scale_bounds import bounds_table
from spmoe.report.audit.stored_run import PAPER_METHODS, StoredRun, paper_values
from spmoe.report.audit.subgroups import subgroups_answer
from spmoe.report.estimates import Estimates, keys_of
from spmoe.report.labels import fixed
from spmoe.report.pages import page_environment
from spmoe.report.real_tables import survey_tables, survey_title, tone_tables
from spmoe.report.simulation_tables import failure_sentence
from spmoe.report.tables import read_facts, stored_simulation_tables, survey_destination
from spmoe.study.tidy import SUMMARY_FILES, read_tidy


def render_pages(
    run: StoredRun,
    cells: pd.DataFrame,
    claims: Sequence[Claim],
    precise: Precise | None,
    surveys: Sequence[str],
    appendices: Sequence[Appendix],
    provenance: Mapping[str, Any],
) -> dict[str, str]:
    """Each page's text, by its file's name."""
    environment = page_environment()
    printed = paper_values()["printed"]
    cells = cells.assign(
        printed=printed,
        distance=(cells["ours"] - cells["paper"]).abs() / cells["tolerance"],
        ours_printed=[
            fixed(ours, len(text.partition(".")[2]))
            for ours, text in zip(cells["ours"], printed, strict=True)
        ],
    )
    shown = cells[~cells["data"].isin(list(run.left_out))]
    compared = dict(zip(keys_of(shown), shown.itertuples(), strict=True))
    environment.tests["printed"] = lambda cell: bool(cell.keys) and cell.keys[0] in compared
    environment.globals |= {
        "compared": compared,
        "describe_cell": sentences.describe_cell,
        "tables_of": sentences.tables_of,
        "marks": {verdict: mark for verdict, (mark, _) in MARKS.items()},
    }
    paper, constants = Estimates(paper_values()), provenance["config"]["plain_em"]
    failures = read_tidy(run.results / SUMMARY_FILES["failures"])  # of every case, as in the tables
    tables = stored_simulation_tables(run.results) + tone_tables(run.results / "tone")
    tables += [
        optima_table(run, paper),
        bounds_table(run, paper),
        precise.error_parts if precise else error_parts_table(run.simulations),
        procedure.agreement_table(run, precise.plain_em if precise else None),
        procedure.variants_table(run, constants),
        procedure.selection_table(run),
        procedure.tone_table(run),
        procedure.trials_table(cells),
    ]
    frame = environment.get_template("audit/frame.html")
    render = partial(
        frame.render,
        pages=PAGES,
        results=run.results,
        headline=sentences.numbers_headline(cells),
        claims_headline=sentences.claims_headline(claims),
        findings=key_findings(run, cells, claims, paper),
        reading_notes=sentences.reading_notes(cells),
        weak_counts=sentences.weak_counts(cells),
        consistency=consistency.consistency(paper),
        one_expert=consistency.explained_by_one_expert(paper),
        warning=" ".join(filter(None, [sentences.left_out(run), sentences.size_warning(run)])),
        parts=PARTS,
        outcomes=outcome_counts(cells),
        claims=claims,
        precise=precise,
        has_real_survey=run.has_real_survey,
        replications=run.config["replications"],
        margins=provenance["config"]["margins"],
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
    return {name: render(page=name) for name in PAGES}


def _survey(results: Path, name: str) -> dict[str, Any]:
    facts = read_facts(results / name)
    title = survey_title(facts)
    # In the tidy files a criterion is a name, and here it is a number.
    alternatives = pd.read_csv(results / name / "alternatives.csv", converters={"spread": str})
    return {
        "title": title[0].upper() + title[1:],
        "synthetic": facts["synthetic"],
        "method": facts["spec"]["cluster_method"],
        "tables": survey_tables(results / name, facts),
        "alternatives": alternatives.to_dict("records"),
        "answer": subgroups_answer(alternatives, facts["synthetic"]),
        "figures": survey_destination(results, name) / "figures",
    }
