"""Results folders for the report's tests. Simulation rows are invented, so the truth is known."""

import io

import numpy as np
import pandas as pd

from spmoe.report.audit.stored_run import StoredRun, paper_values
from spmoe.report.estimates import Estimates
from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import fitted_experts
from spmoe.study.simulation.block_plan import fingerprint, plan_blocks
from spmoe.study.simulation.blocks import block_keys, describe_study, read_replications, write_block
from spmoe.study.simulation.monte_carlo import summarize, with_both_amis
from spmoe.study.tidy import read_tidy, write_json, write_tables

AWKWARD = "<b>a&b</b> 5% x_1 $y^$"
PAPER = Estimates(paper_values())


def altered_paper(condition, change):
    """The paper's numbers, with `change` added to those that meet the condition."""
    values = paper_values().copy()
    values.loc[values.eval(condition), "value"] += change
    return Estimates(values)


def paper_as_estimates():
    """The paper's own numbers in the layout of estimates.csv, with plausible standard errors."""
    frame = read_tidy(io.StringIO(paper_values().drop(columns="printed").to_csv(index=False)))
    simulated = frame["table"].isin(["1", "2", "3"])
    return frame.assign(mcse=np.where(simulated, 0.05, np.nan), replications=200)


def invented_fit(key, method, experts):
    """All methods are alike, and two experts are much the best."""
    shared, own = key.rng("shared").random(), key.rng(f"{method}{experts}").normal()
    error = (0.5 + shared) * (200 / key.n) ** 0.5 * (1 + 0.01 * own)
    criterion = {1: 2000, 2: 1000, 3: 1020}[experts] + own
    return key._asdict() | {
        "method": method,
        "experts": experts,
        "status": "ok",
        "converged": True,
        "degenerate": False,
        "gate_separated": False,
        **dict.fromkeys(["bic", "icl"], criterion),
        **dict.fromkeys(["error", "gate_error", "expert_error"], error),
        **dict.fromkeys(["ari", "ami"], 0.0 if experts == 1 else 0.99 + 0.005 * own),
        "ami_max": 0.0 if experts == 1 else 0.95 + 0.005 * own,
        "rmse": (42 if experts == 1 else 15) + 0.1 * own,
        "mae": (33 if experts == 1 else 4.5) + 0.01 * own,
    }


def unchanged(row):
    return {}


def write_simulations(results, config, change=unchanged, plain_change=unchanged):
    """Write invented blocks and their summaries. Each change returns a row's replaced fields."""
    blocks, plain = plan_blocks(config | {"results": str(results)}), []
    for block in blocks:
        rows = [
            invented_fit(key, method, experts)
            for key in block_keys(config, block)
            for method in config["methods"]
            for experts in fitted_experts(config["simulation"], key.n)
        ]
        plain += [row | plain_change(row) for row in rows]
        stamp = fingerprint(config, block.case, "invented")
        write_block([row | change(row) for row in rows], stamp, results / block.file)
    write_json(describe_study(config, blocks, "invented"), results / "study.json")
    tables = summarize(read_replications(results), config)
    write_tables({"estimates": tables.pop("estimates")}, results)
    tables["plain_em"] = with_both_amis(pd.DataFrame(plain), config)
    # With a least share of 10%, plain EM is no different from the best fits.
    variant = with_both_amis(read_replications(results), config)
    tables["plain_em_variants"] = variant.assign(constant="least_share", setting=0.1)
    write_tables(tables, results / "simulation")


def invented_run(folder, cases, change=unchanged, plain_change=unchanged):
    dropped = {case: None for case in load_config()["cases"] if case not in cases}
    write_simulations(folder, load_config(replications=100, cases=dropped), change, plain_change)
    return StoredRun(folder)
