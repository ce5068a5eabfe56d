"""The verdicts of the `precise` target: storing them, and finding those that fit a run."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.files import write_text
from spmoe.report.audit.checks import Check, Claim, Measure
from spmoe.report.audit.error_parts import error_parts_table
from spmoe.report.audit.simulation_claims import Margins, simulation_claims
from spmoe.report.audit.simulations import Simulations
from spmoe.report.audit.stored_run import StoredRun
from spmoe.report.table_content import Table
from spmoe.study.config.settings import Config
from spmoe.study.simulation.checking import batch_differences
from spmoe.study.simulation.precise import OUTPUTS, candidate_folders
from spmoe.study.tidy import read_tidy

_VERSION = 1


@dataclass(frozen=True)
class Precise:
    folder: Path
    replications: int
    claims: list[Claim]
    error_parts: Table
    plain_em: pd.DataFrame  # its estimates on data sets that the main study does not use


def write_claims(rows: pd.DataFrame, config: Config, path: Path) -> None:
    fits = Simulations(rows)
    content = {
        "version": _VERSION,
        "margins": config["margins"],
        "claims": [asdict(claim) for claim in simulation_claims(fits, config["margins"])],
        "error_parts": asdict(error_parts_table(fits)),
    }
    write_text(path, json.dumps(content, ensure_ascii=False) + "\n")


def find_precise(run: StoredRun, margins: Margins) -> Precise | None:
    """The first summaries that have this run's settings, and whose first batches are its fits."""
    for folder in candidate_folders(run.results):
        stored, study = (_read_json(folder / OUTPUTS[name]) for name in ("claims", "study"))
        config = study["config"]
        if (stored["version"], stored["margins"]) != (_VERSION, margins):
            continue
        if config | {"replications": run.config["replications"]} != run.config:
            continue
        batches = read_tidy(folder / OUTPUTS["batches"])
        if config["replications"] < run.config["replications"] or any(
            batch_differences(batches, run.replications, config)
        ):
            continue
        return Precise(
            folder,
            config["replications"],
            [_claim(**claim) for claim in stored["claims"]],
            Table.from_dict(stored["error_parts"]),
            read_tidy(folder / OUTPUTS["plain_em"]),
        )
    return None


def _read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def _claim(checks: list[dict[str, Any]], **fields: str) -> Claim:
    rebuilt = [Check(measure=Measure(**check.pop("measure")), **check) for check in checks]
    return Claim(checks=rebuilt, **fields)
