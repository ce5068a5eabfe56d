"""`spmoe verify` on a run in which one search ended at another optimum, as on another CPU."""

import pandas as pd
import pytest
from click.testing import CliRunner

from spmoe.cli import main
from spmoe.study.config.loading import load_config
from spmoe.study.models import fit_model
from spmoe.study.simulation.block_plan import fingerprint, plan_blocks
from spmoe.study.simulation.blocks import (
    FLAGS,
    block_keys,
    describe_study,
    read_replications,
    write_block,
)
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.simulation.replication import fit_replication
from spmoe.study.tidy import write_json, write_tables


def run_with_another_optimum(folder, case, tamper=lambda row: {}):
    """Store a less lucky start's fit of three experts to the first data set. Return its best K."""
    others = {name: None for name in load_config()["cases"] if name != case}
    config = load_config(
        results=str(folder),
        replications=2,
        methods=["normal"],
        cases=others,
        simulation={"sample_sizes": [200]},
    )
    (block,) = plan_blocks(config)
    key, second = block_keys(config, block)
    *rows, best = fit_replication(config, key)

    def from_start(start):
        def procedure(config, seed, observed):
            return lambda *model: fit_model(config, *model, start, observed, n_init=1)

        return fit_replication(config, key, experts=[3], procedure=procedure)[0]

    other = next(
        row
        for row in map(from_start, range(50))
        if row["log_likelihood"] < best["log_likelihood"] - 0.1
        and all(row[flag] == best[flag] for flag in FLAGS)
    )
    stored = [*rows, other | tamper(other), *fit_replication(config, second)]
    write_block(stored, fingerprint(config, case, ""), folder / block.file)
    write_json(describe_study(config, [block], ""), folder / "study.json")
    write_tables(summarize(read_replications(folder), config), folder / "simulation")
    return pd.DataFrame([*rows, best]).set_index("experts")["bic"].idxmin()


def spmoe(folder, *arguments):
    return CliRunner().invoke(main, [*arguments, "--results", str(folder)], catch_exceptions=False)


def test_another_optimum_that_no_table_uses_is_reported_and_passes(tmp_path):
    assert run_with_another_optimum(tmp_path, "I") == 2
    checked = spmoe(tmp_path, "verify")
    assert checked.exit_code == 0, checked.output
    assert "1 at another optimum" in checked.output and "K = 3: log_likelihood" in checked.output
    replayed = spmoe(tmp_path, "replay", "--case", "I", "--replication", "1")
    assert replayed.exit_code == 0 and "another optimum" in replayed.output


def test_another_optimum_that_changes_a_table_fails(tmp_path):
    assert run_with_another_optimum(tmp_path, "IV") == 3
    checked = spmoe(tmp_path, "verify")
    assert checked.exit_code == 1
    assert "another optimum" in checked.output and "table3 changes" in checked.output


@pytest.mark.parametrize(
    "tamper",
    [
        lambda row: {"log_likelihood": row["log_likelihood"] + 0.01},
        lambda row: {"rmse": row["rmse"] + 0.1},
        lambda row: {"expert_coefficients": "9 " + row["expert_coefficients"].partition(" ")[2]},
        lambda row: {"gate_coefficients": "not numbers"},
    ],
)
def test_a_tampered_row_is_not_taken_for_another_optimum(tmp_path, tamper):
    run_with_another_optimum(tmp_path, "I", tamper)
    checked = spmoe(tmp_path, "verify")
    assert checked.exit_code == 1
    assert "DIFFER" in checked.output and "another optimum" not in checked.output
