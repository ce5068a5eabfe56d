"""The stored replications: writing a block, and reading blocks back only if they are whole."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from spmoe.study.config.settings import (
    Config,
    all_methods,
    fitted_experts,
    is_drawn,
    study_settings,
    true_experts,
    with_only,
)
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.block_plan import Block, fingerprint
from spmoe.study.tidy import PathLike, read_json, read_tidy, write_tidy

FORMAT = 2
FIT_KEY = ["seed", "case", "n", "replication", "method", "experts"]
FLAGS = ["converged", "degenerate", "gate_separated"]
MEASURES = [
    *("iterations", "log_likelihood", "n_parameters", "entropy", "bic", "icl"),
    *("error", "gate_error", "expert_error", "ari", "ami", "ami_max"),
    *("rmse", "mae", "true_rmse", "true_mae"),
]
COEFFICIENTS = ["expert_coefficients", "gate_coefficients"]
COLUMNS = ["format", "fingerprint", *FIT_KEY, "status", *FLAGS, *MEASURES, *COEFFICIENTS, "message"]
# The columns of each format that can be read. One that a format lacks is read as missing.
FORMATS = {1: [name for name in COLUMNS if name != "ami_max"], FORMAT: COLUMNS}

DETAILS_FORMAT = 1
LEVEL = 0.95  # of the stored intervals
VECTORS = ["truths", "estimates", "std_errors", "lower_ends", "upper_ends"]
TIMES = ["seconds", "search_seconds", "interval_seconds"]
DETAILS = ["true_experts", *TIMES, *VECTORS]


def block_keys(config: Config, block: Block) -> list[SeedKey]:
    """The data sets of a block, in the order of its file."""
    return [
        SeedKey(config["seed"], block.case, n, replication)
        for replication in block.replications
        for n in config["simulation"]["sample_sizes"]
    ]


def write_block(rows: Iterable[dict[str, Any]], stamp: str, path: PathLike) -> None:
    """Write the rows of `fit_replication`, each marked with the fingerprint `stamp`."""
    frame = pd.DataFrame(list(rows), columns=COLUMNS)
    write_tidy(frame.assign(format=FORMAT, fingerprint=stamp), path)


def write_details(rows: Iterable[dict[str, Any]], stamp: str, path: PathLike) -> None:
    """Write the rest of the rows of `fit_replication`, made with `details`."""
    frame = pd.DataFrame(list(rows), columns=["format", "fingerprint", *FIT_KEY, *DETAILS])
    write_tidy(
        frame.round(dict.fromkeys(TIMES, 6)).assign(format=DETAILS_FORMAT, fingerprint=stamp), path
    )


def describe_study(config: Config, blocks: Sequence[Block], code: str) -> Config:
    """The content of study.json."""
    return {
        "format": FORMAT,
        "code_hash": code,
        "config": study_settings(config),
        "blocks": [_entry(block) for block in blocks],
    }


def _entry(block: Block) -> Config:
    fields = {name: value for name, value in block._asdict().items() if value is not None}
    return fields | {"file": block.file}


def listed_blocks(study: Config) -> list[Block]:
    return [Block(e["case"], e["first"], e["last"], e.get("method")) for e in study["blocks"]]


def read_study(results: PathLike) -> Config:
    """The study.json of a finished run."""
    path = Path(results, "study.json")
    if not path.is_file():
        raise ValueError(f"{results} holds no finished run: there is no {path}.")
    try:
        study = read_json(path)
        version, _, _, _ = (study[key] for key in ("format", "code_hash", "config", "blocks"))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged. Delete it and run the workflow again.") from error
    if version not in FORMATS:
        raise ValueError(
            f"{path} has format {version}, and this version of spmoe reads up to format {FORMAT}. "
            "Use the version that wrote it, or run the workflow again."
        )
    study["config"].setdefault("ami_normalization", "arithmetic")  # the only one in format 1
    return study


def read_replications(
    results: PathLike, study: Config | None = None, *, details: bool = False
) -> pd.DataFrame:
    """Every row behind a run's tables. `study` stands in for the folder's study.json.

    The columns of DETAILS are added on request, and wherever they alone know the true K.

    Raises
    ------
    ValueError
        Naming each block that is missing, damaged, or made with other settings or code.
    """
    study = study or read_study(results)
    config, frames, faults = study["config"], {}, []
    blocks = listed_blocks(study)
    for block in blocks:
        try:
            rows = _parse(Path(results, block.file), study["format"])
            if details or is_drawn(config, block.case):
                rows = _with_details(rows, Path(results, block.details_file))
            frames[block] = _check_block(rows, block, study)
        except ValueError as error:
            faults.append(f"{Path(results, block.file)} {error}.")
    if faults:
        remedy = "Delete any such file and run the workflow again to refit its block."
        raise ValueError("\n".join([*faults, remedy]))
    by_case: dict[str, list[tuple[Block, set[str]]]] = {case: [] for case in config["cases"]}
    for block in blocks:
        by_case[block.case].append((block, set(frames[block]["method"].tolist())))
    for case, own in by_case.items():
        if not all(_cover(own, name, config["replications"]) for name in all_methods(config)):
            raise ValueError(
                f"{Path(results, 'study.json')} does not list each replication of case {case} "
                "once. Delete it and run the workflow again."
            )
    # A shared block may hold a method that was dropped since, or that also has blocks of its own.
    rows = pd.concat(frames.values()).drop_duplicates(FIT_KEY)
    return rows[rows["method"].isin(all_methods(config))].reset_index(drop=True)


def _cover(blocks: Sequence[tuple[Block, set[str]]], method: str, total: int) -> bool:
    """Whether these blocks of one case, each with its methods, hold all of a method's fits."""
    listed = [(b.method, r) for b, methods in blocks if method in methods for r in b.replications]
    return len(set(listed)) == len(listed) and {r for _, r in listed} == set(range(1, total + 1))


def _with_details(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    try:
        is_whole = path.read_bytes().endswith(b"\n")
        details = read_tidy(path)
        key = ["fingerprint", *FIT_KEY]
        if (
            is_whole
            and set(details["format"]) == {DETAILS_FORMAT}
            and details[key].equals(rows[key])
        ):
            return pd.concat([rows, details[DETAILS]], axis="columns")
    except (OSError, ValueError, KeyError):
        pass
    raise ValueError(f"does not match its details in {path}, which are missing or damaged")


def _check_block(rows: pd.DataFrame, block: Block, study: Config) -> pd.DataFrame:
    code = study["code_hash"]
    methods = list(rows["method"].unique()) if block.method is None else [block.method]
    config = with_only(study["config"], methods)
    true = true_experts(config)
    if is_drawn(config, block.case):
        true = int(rows["true_experts"].iloc[0])
    expected = [
        (*key, method, experts)
        for key in block_keys(config, block)
        for method in methods
        for experts in fitted_experts(config["simulation"], key.n, true)
    ]
    found = Counter(zip(*(rows[name].tolist() for name in FIT_KEY), strict=True))
    if found.total() > len(found):
        raise ValueError(f"repeats {_name(found.most_common(1)[0][0])}")
    strays = [fit for fit in found if fit[1] != block.case or fit[3] not in block.replications]
    if strays:
        raise ValueError(f"holds {_name(strays[0])}, which belongs to another block")
    if (rows["fingerprint"] != fingerprint(config, block.case, code)).any():
        raise ValueError("was made with other settings or code")
    if is_drawn(config, block.case) and (rows["true_experts"] != true).any():
        raise ValueError("has several true numbers of experts. A case's generator must keep to one")
    # A competitor that gave no likelihood at the true K need not have been fitted at another.
    unranked = {
        fit[:-1]
        for fit, bic in zip(found, rows["bic"].tolist(), strict=True)
        if fit[-1] == true and pd.isna(bic)
    }
    if block.method in config.get("competitors", {}):
        expected = [fit for fit in expected if fit in found or fit[:-1] not in unranked]
    elif rows.loc[rows["status"] != "failed", ["bic", "icl"]].isna().any(axis=None):
        raise ValueError("is damaged: a row lacks its criteria")
    if set(found) != set(expected):
        raise ValueError(
            f"has {len(found.keys() & expected)} of its {len(expected)} fits, in {len(rows)} rows"
        )
    return rows


def _parse(path: Path, version: int) -> pd.DataFrame:
    if not path.is_file():
        raise ValueError("is missing")
    content = path.read_bytes()
    if not content.endswith(b"\n"):
        raise ValueError("is cut short")
    try:
        text = content.decode()
        # pandas would pad a short line with empty cells.
        if len({len(cells) for cells in csv.reader(io.StringIO(text))}) > 1:
            raise ValueError("lines of unequal length")
        rows = read_tidy(io.StringIO(text))
        known = list(rows) == FORMATS[version] and (rows["format"] == version).all()
        rows = rows.reindex(columns=COLUMNS).astype(dict.fromkeys(MEASURES, float))
    except (ValueError, TypeError, csv.Error) as error:
        raise ValueError("is damaged, and cannot be read as a table of fits") from error
    if not known:
        raise ValueError(f"is not in replication format {version}")
    if rows.empty:
        raise ValueError("is cut short")
    if any(rows[flag].dtype != bool for flag in FLAGS):
        raise ValueError("is damaged: a row lacks its flags")
    return rows


def _name(fit: tuple[Any, ...]) -> str:
    _, case, n, replication, method, experts = fit
    return f"replication {replication} of case {case} (n = {n}, {method}, K = {experts})"
