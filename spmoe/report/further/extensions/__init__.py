"""The summary of the `extensions` target."""

from pathlib import Path

from spmoe.report.further.extensions import (
    calibration,
    coverage,
    default_choice,
    error_shapes,
    firth,
    missing_covariates,
    random_effects,
    richer_terms,
    structured_rows,
)
from spmoe.report.further.publishing import publish
from spmoe.study.config.settings import Config
from spmoe.study.simulation.blocks import read_replications
from spmoe.study.tidy import read_tidy


def render(config: Config, folder: Path) -> None:
    """Summarize the rows under `folder`, beside the main study's in its parent."""
    rows = {path.stem: read_tidy(path) for path in (folder / "rows").glob("*.csv")}
    settings = config["extensions"]
    publish(
        folder,
        "Extensions: the default's choices and intervals, other errors, and structured rows",
        error_shapes.section(rows["shapes"], config["margins"]["nearly"]),
        default_choice.section(rows["choices"], settings),
        calibration.section(rows["calibration_grid"], settings),
        richer_terms.section(rows["alternatives"], rows["term_coverage"], settings),
        firth.section(rows["firth"], read_replications(folder.parent)),
        coverage.section(rows["coverage"], settings),
        structured_rows.censoring_section(rows["censoring"], settings),
        structured_rows.groups_section(rows["groups"], settings),
        random_effects.section(rows["trajectories"], settings),
        missing_covariates.section(rows["imputation"], settings),
    )
