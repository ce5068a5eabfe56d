"""The verdicts of the `precise` target: storing them, and finding those that fit a run."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.files import write_text
from spmoe.report.audit.checks import Check, Claim, Measure
from spmoe.report.audit.design import left_out_cases
from spmoe.report.audit.error_parts import error_parts_table
from spmoe.report.audit.simulation_claims import (
    Margins,
    Measures,
    excess_when_small,
    simulation_claims,
)
from spmoe.report.audit.simulations import Simulations
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.estimates import Estimates
from spmoe.study.config.settings import Config
from spmoe.study.simulation.checking import batch_differences
from spmoe.study.simulation.precise import OUTPUTS, candidate_folders, has_design_of
from spmoe.study.tidy import read_json, read_tidy
from spmoe.tables.content import Table

_VERSION = 2
_PLAIN_EM_OF_VERSION_1 = {"max_iterations": 200, "least_gain": 1e-4, "least_share": 0.05}


@dataclass(frozen=True)
class Precise:
    """`claims` are worded as when they were stored. The audit judges their `measures` afresh."""

    folder: Path
    replications: int
    claims: list[Claim]
    measures: dict[str, Measures]  # by claim
    error_parts: Table
    estimates: Estimates
    # On data sets that the main study does not use; None if it had other constants.
    plain_em: Estimates | None


def write_claims(rows: pd.DataFrame, config: Config, path: Path) -> None:
    fits = Simulations(rows[~rows["case"].isin(list(left_out_cases(config)))])
    content = {
        "version": _VERSION,
        "margins": config["margins"],
        "plain_em": config["plain_em"],
        "claims": [asdict(claim) for claim in simulation_claims(fits, config["margins"])],
        "error_parts": asdict(error_parts_table(fits)),
    }
    write_text(path, json.dumps(content, ensure_ascii=False) + "\n")


def find_precise(
    run: StoredRun, margins: Margins, plain_em: Config | None = None
) -> Precise | None:
    """The first summaries that have this run's settings, and whose first batches are its fits.

    Their plain EM is kept only if its constants are `plain_em`.
    """
    for folder in candidate_folders(run.results):
        stored, study = (read_json(folder / OUTPUTS[name]) for name in ("claims", "study"))
        config = study["config"]
        if stored["version"] not in (1, _VERSION) or stored["margins"] != margins:
            continue
        if not has_design_of(config, run.config):
            continue
        batches = read_tidy(folder / OUTPUTS["batches"])
        if any(batch_differences(batches, run.replications, config)):
            continue
        claims = [_claim(**claim) for claim in stored["claims"]]
        measures: dict[str, Measures] = {
            c.name: {check.label: check.measure for check in c.checks} for c in claims
        }
        if stored["version"] == 1:
            stored["plain_em"] = _PLAIN_EM_OF_VERSION_1
            measures["worse_when_small"] = _excess_from_batches(batches)
        estimates, fresh = (read_tidy(folder / OUTPUTS[name]) for name in ("estimates", "plain_em"))
        return Precise(
            folder,
            config["replications"],
            claims,
            measures,
            Table.from_dict(stored["error_parts"]),
            Estimates(estimates),
            Estimates(fresh) if stored["plain_em"] == plain_em else None,
        )
    return None


def _excess_from_batches(batches: pd.DataFrame) -> Measures:
    """Version 1 lacks this claim. A batch's mean error can stand in for a replication's error."""
    rows = batches.assign(replication=batches["first"], status="ok", experts=2)
    return excess_when_small(Simulations(rows))


def _claim(checks: list[dict[str, Any]], **fields: str) -> Claim:
    rebuilt = [Check(measure=Measure(**check.pop("measure")), **check) for check in checks]
    return Claim(checks=rebuilt, **fields)
