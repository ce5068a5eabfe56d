"""Writing the audit's files."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spmoe.files import write_text
from spmoe.report.appendix import read_summary
from spmoe.report.audit import findings, plots, sentences
from spmoe.report.audit.consistency import consistency
from spmoe.report.audit.key_findings import key_findings
from spmoe.report.audit.page import render_pages
from spmoe.report.audit.precise import find_precise
from spmoe.report.audit.stored_run import SIMULATION_TABLES, StoredRun, paper_values
from spmoe.report.estimates import Estimates
from spmoe.report.provenance import checksums, describe_run
from spmoe.report.style import save_figure
from spmoe.study.tidy import write_json, write_tables


def write_audit(
    results: Path,
    config: Mapping[str, Any],
    surveys: Sequence[str],
    *,
    summaries: Iterable[Path] = (),
    files: Iterable[Path] = (),
    cores: int | None = None,
) -> None:
    """Write audit/, the report's pages and provenance.json, once the figures are drawn.

    Parameters
    ----------
    results : Path
    config : mapping
        The whole config of the run.
    surveys : sequence of str
        The surveys' folder names.
    summaries : iterable of Path
        The summary.json of each further analysis to show.
    files : iterable of Path
        The files under `results` to take checksums of.
    cores : int, optional
        How many the workflow was given.
    """
    run, paper, folder = StoredRun(results), Estimates(paper_values()), results / "audit"
    precise = find_precise(run, config["margins"], config["plain_em"])
    cells = findings.audit_cells(run, precise)
    claims = findings.audit_claims(run, config["margins"], precise)
    tables = {
        "cells": cells,
        "claims": findings.claims_frame(claims),
        "comparisons": findings.comparisons_frame(claims),
        "consistency": consistency(paper),
    }
    write_tables(tables, folder)
    overview = plots.overview(cells, claims, key_findings(run, cells, claims, paper))
    save_figure(overview, folder / "overview", ("png",))
    for table in SIMULATION_TABLES:
        save_figure(plots.side_by_side(cells, table), folder / f"table{table}", ("png",))

    provenance = describe_run(results, config, surveys, cores)
    appendices = [read_summary(path) for path in summaries]
    pages = render_pages(run, cells, claims, precise, surveys, appendices, provenance)
    for name, page in pages.items():
        write_text(results / name, page)
    write_text(folder / "headline.txt", "\n".join([*sentences.closing(run, cells, claims), ""]))
    outputs = checksums(results, (path for path in files if path.name != "provenance.json"))
    write_json(provenance | {"outputs": outputs}, results / "provenance.json")
