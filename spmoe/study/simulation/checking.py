"""Comparing a stored run with what the code gives now."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmoe.model.blocks import GATE, LINE
from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.observations import Observations
from spmoe.study.competitors.programs import stored_file
from spmoe.study.config.settings import Config, competitor_entry, is_drawn
from spmoe.study.models import FitFunction, fitter_of
from spmoe.study.running.source import workflow_root
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.blocks import (
    COEFFICIENTS,
    COLUMNS,
    FIT_KEY,
    FLAGS,
    FORMATS,
    MEASURES,
    VECTORS,
)
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.simulation.performance import PERFORMANCE_FILE, performance
from spmoe.study.simulation.precise import BATCH_KEY, OUTPUTS, batch_means
from spmoe.study.simulation.replication import Row, fit_replication
from spmoe.study.tidy import KEY_COLUMNS, SUMMARY_FILES, read_json, read_tidy

# Another CPU rounds differently, so a fit can stop at a slightly different point of the same
# optimum. The criteria are flat there, and move far less than the estimates do.
CRITERION_TOLERANCE = 1e-3
ESTIMATE_TOLERANCE = 1e-3
# Summaries are arithmetic on the stored rows, written to ten digits.
SUMMARY_TOLERANCE = 1e-8
_MOST_ORDERS = 24  # all those of four experts

COMPARED = ["status", *FLAGS, *(name for name in MEASURES if name != "iterations"), *COEFFICIENTS]


def default_results() -> Path:
    """The reference run, here or in the checkout; failing that, the run in ./results."""
    for folder in (
        Path("results/reference"),
        workflow_root() / "results/reference",
        Path("results"),
    ):
        if (folder / "study.json").is_file():
            return folder
    raise ValueError(
        "There is no stored run in results/reference or results. Name one with --results, or "
        "make one with `spmoe reproduce`."
    )


def sample_keys(rows: pd.DataFrame, count: int, seed: int) -> list[SeedKey]:
    """A simple random sample of the stored data sets."""
    keys = rows[list(SeedKey._fields)].drop_duplicates()
    chosen = keys.sample(min(count, len(keys)), random_state=seed).sort_index()
    return [SeedKey(int(s), case, int(n), int(r)) for s, case, n, r in chosen.to_numpy()]


def refittable(config: Config, results: Path) -> tuple[Config, dict[str, str], dict[str, str]]:
    """`config` with its files found, less those that are gone or changed.

    The faults of those follow, by competitor and then by case.
    """
    competitors, cases = {}, dict(config["cases"])
    lost_competitors, lost_cases = {}, {}
    for name in config.get("competitors", {}):
        entry = competitor_entry(config, name)
        try:
            file = stored_file(entry["file"], config["competitor_checksums"][name], results)
            competitors[name] = entry | {"file": file}
        except ValueError as error:
            lost_competitors[name] = f"{name} cannot be refitted: {error}."
    for name, entry in config["cases"].items():
        try:
            if is_drawn(config, name):
                cases[name] = entry | {
                    "draw": stored_file(entry["draw"], entry["checksum"], results)
                }
        except ValueError as error:
            lost_cases[name] = f"{entry['grid']} cannot be drawn again: {error}."
    return config | {"competitors": competitors, "cases": cases}, lost_competitors, lost_cases


def has_comparison(results: Path) -> bool:
    return (results / PERFORMANCE_FILE).is_file()


class Refit(NamedTuple):
    """A data set's stored fits beside new ones.

    `compared` has a row per model and column, with `stored`, `refitted`, `agrees`, and
    `other_optimum`: the model's stored row is a true fit, but the search now ends elsewhere.
    `moved` has the new rows of such models.
    """

    compared: pd.DataFrame
    moved: list[Row]


def compare_replication(
    config: Config, rows: pd.DataFrame, key: SeedKey, methods: Sequence[str] | None = None
) -> Refit:
    named = (rows[list(key._fields)] == list(key)).all(axis="columns")
    stored = rows[named].set_index(["method", "experts"])
    in_format = FORMATS[stored["format"].iloc[0]]
    details = "true_experts" in stored and bool(stored["true_experts"].notna().all())
    columns = [name for name in (*COMPARED, "message") if name in in_format] + VECTORS * details
    records, moved = [], []
    for fit in fit_replication(config, key, methods, details=details):
        method, experts = place = fit["method"], fit["experts"]
        kept = stored.loc[place].to_dict() if place in stored.index else {}
        lines = _compare(kept, fit, columns)
        other_optimum = False
        if (
            not _all_agree(lines)
            and kept.get("expert_coefficients")
            and method in config["methods"]
        ):
            climbs = _climbs_from(kept, config, key, place, details)
            other_optimum = any(_all_agree(_compare(kept, end, columns)) for end in climbs)
        if other_optimum:
            moved.append(fit)
        model = {"method": method, "experts": experts, "other_optimum": other_optimum}
        records += [model | line for line in lines]
    flags = {"agrees": bool, "other_optimum": bool}
    return Refit(pd.DataFrame(records, dtype=object).astype(flags), moved)


def _compare(stored: Row, refitted: Row, columns: Sequence[str]) -> list[Row]:
    lines = []
    for column in columns:
        old, new = _or_none(stored.get(column)), _or_none(refitted.get(column))
        if old is not None or new is not None:
            agrees = column == "message" or _agrees(column, old, new)
            lines.append({"column": column, "stored": old, "refitted": new, "agrees": agrees})
    return lines


def _all_agree(lines: Sequence[Row]) -> bool:
    return all(line["agrees"] for line in lines)


def _climbs_from(
    stored: Row, config: Config, key: SeedKey, model: tuple[str, int], details: bool
) -> Iterator[Row]:
    """Yield the rows of fits that start from the stored coefficients. A true fit stays there.

    No error distributions are stored, so they start as the new fit's, in each order.
    """

    def matrix(text: str) -> list[list[float]]:
        return [[float(value) for value in row.split()] for row in text.split(";") if row]

    def procedure(
        order: tuple[int, ...], config: Config, seed: int, rows: Observations
    ) -> FitFunction:
        def fit(method: str, n_experts: int) -> Fitted:
            lines = np.array(matrix(stored["expert_coefficients"]))
            gate = np.array([*matrix(stored["gate_coefficients"]), np.zeros(lines.shape[1])])
            start = fitter_of(config, seed, rows)(method, n_experts).reordered(np.array(order))
            return refit(start.with_coefficients({LINE: lines, GATE: gate}), rows)

        return fit

    method, experts = model
    for order in islice(permutations(range(experts)), _MOST_ORDERS):
        from_stored = partial(procedure, order)
        yield from fit_replication(config, key, [method], [experts], from_stored, details=details)


def with_moved(rows: pd.DataFrame, moved: Sequence[Row]) -> pd.DataFrame:
    """The stored rows with these fits in place of their own. Times stay as they were."""
    replaced = rows.set_index(FIT_KEY)
    columns = [name for name in (*COMPARED, *VECTORS) if name in replaced]
    new = pd.DataFrame(moved).set_index(FIT_KEY)
    replaced.update(new[new.columns.intersection(columns)])
    return replaced.reset_index()


def _or_none(value: Any) -> Any:
    return None if pd.isna(value) or value == "" else value


def _agrees(column: str, stored: Any, refitted: Any) -> bool:
    if stored is None or refitted is None:
        return False
    if column in ("log_likelihood", "bic"):
        return bool(abs(stored - refitted) <= CRITERION_TOLERANCE)
    if column in ("status", "n_parameters", *FLAGS):
        return bool(stored == refitted)
    if column in COEFFICIENTS + VECTORS:
        try:
            old, new = (np.array(v.replace(";", " ").split(), float) for v in (stored, refitted))
        except ValueError:
            return False
        return old.shape == new.shape and _near(old, new)
    return _near(stored, refitted)


def _near(stored: Any, refitted: Any) -> bool:
    allowed = ESTIMATE_TOLERANCE * np.maximum(1, np.abs(refitted))
    both_absent = np.isnan(stored) & np.isnan(refitted)
    return bool(np.all((np.abs(stored - refitted) <= allowed) | both_absent))


def summary_differences(results: Path, config: Config, rows: pd.DataFrame) -> Iterator[str]:
    """A sentence for each stored summary value that the stored rows do not give.

    A run that was asked for a part of the study lacks the other parts' files.
    """
    rebuilt = {SUMMARY_FILES[name]: table for name, table in summarize(rows, config).items()}
    own_file = SUMMARY_FILES["estimates"]
    if (results / "estimates.csv").is_file():
        has_survey = (
            read_tidy(results / "estimates.csv").get("data", pd.Series()) == "knhanes"
        ).any()
        real_data = ["tone", "knhanes"] if has_survey else ["tone"]
        parts = [read_tidy(results / folder / "estimates.csv") for folder in real_data]
        rebuilt["estimates.csv"] = pd.concat([rebuilt[own_file], *parts], ignore_index=True)
        if not (results / own_file).is_file():  # as in earlier releases
            del rebuilt[own_file]
    if has_comparison(results):
        rebuilt[PERFORMANCE_FILE] = performance(rows, config)
    for file, table in rebuilt.items():
        for difference in _frame_differences(read_tidy(results / file), table):
            yield f"{file}: {difference}"


def batch_differences(stored: pd.DataFrame, rows: pd.DataFrame, config: Config) -> Iterator[str]:
    """A sentence for each of the precise study's batch means that these fits do not give."""
    own = batch_means(rows, config, sorted(stored["last"].unique())).set_index(BATCH_KEY)
    kept = stored.set_index(BATCH_KEY).reindex(own.index)
    for column in own:
        old, new, allowed = kept[column], own[column], ESTIMATE_TOLERANCE
        for key in own.index[~np.isclose(old, new, allowed, allowed, equal_nan=True)]:
            place = "case {}, n = {}, {}, replications {}-{}".format(*key)
            yield f"{place}: {column} is stored as {old[key]:g}, and the fits give {new[key]:g}"


def precise_differences(folder: Path, count: int, seed: int) -> Iterator[str]:
    """Hold Table 1's precise means to their batches, and refit a random sample of batches."""
    config = read_json(folder / OUTPUTS["study"])["config"]
    batches, estimates = (read_tidy(folder / OUTPUTS[name]) for name in ("batches", "estimates"))
    means = estimates[estimates["quantity"] == "mean_error"].set_index(["data", "n", "method"])
    for (case, n, method), own in batches.groupby(["case", "n", "method"]):
        stored, pooled = (
            means["value"][case, n, method],
            np.average(own["error"], None, own["fits"]),
        )
        if not _near(stored, pooled):
            yield f"case {case}, n = {n}, {method}: the mean error is not that of its batches"
    spans = batches[["case", "n", "first", "last"]].drop_duplicates()
    for case, n, first, last in spans.sample(min(count, len(spans)), random_state=seed).to_numpy():
        keys = (SeedKey(config["seed"], case, n, r) for r in range(first, last + 1))
        rows = pd.DataFrame(
            [r for key in keys for r in fit_replication(config, key)], columns=COLUMNS
        )
        yield from batch_differences(batches, rows, config)


def _frame_differences(stored: pd.DataFrame, rebuilt: pd.DataFrame) -> Iterator[str]:
    keys = [name for name in ("case", *KEY_COLUMNS, "parameter", "measure") if name in rebuilt]
    if list(stored) != list(rebuilt) or _labels(stored, keys) != _labels(rebuilt, keys):
        yield "its rows or columns are not those that the stored fits give"
        return
    labels = _labels(rebuilt, keys)
    for column in rebuilt.columns.drop(keys):
        old = pd.to_numeric(stored[column], errors="coerce").astype(float).to_numpy()
        new = rebuilt[column].astype(float).to_numpy()
        same = np.isclose(old, new, rtol=SUMMARY_TOLERANCE, atol=1e-12, equal_nan=True)
        for row in np.flatnonzero(~same):
            yield f"{labels[row]}: {column} is {old[row]:.10g}, and the fits give {new[row]:.10g}"


def _labels(frame: pd.DataFrame, keys: list[str]) -> list[str]:
    return [
        ", ".join(f"{name} {value}" for name, value in row.items() if _or_none(value) is not None)
        for row in frame[keys].to_dict("records")
    ]
