from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from spmoe.study.config.loading import load_config
from spmoe.study.simulation import metrics, monte_carlo

SIMULATION = load_config()["simulation"]


def model(gate, experts):
    gate, experts = np.array(gate, float), np.array(experts, float)
    return SimpleNamespace(
        gate_intercept=gate[:, 0],
        gate_coef=gate[:, 1:],
        intercept=experts[:, 0],
        coef=experts[:, 1:],
    )


def test_parameter_error_ignores_the_order_of_the_experts():
    straight = model([[3, 1, 1], [0, 0, 0]], [[0, -3, 3], [4, 3, -3]])
    swapped = model([[-3, -1, -1], [0, 0, 0]], [[4, 3, -3], [0, -3, 3]])
    for fit in (straight, swapped):
        expected = {"error": 5, "gate_error": 3, "expert_error": 4}
        assert metrics.parameter_errors(fit, SIMULATION) == pytest.approx(expected)


def test_labels_are_matched_on_the_experts_unless_the_gate_is_asked_for():
    fit = model([[0, -100, -100], [0, 0, 0]], [[0, -3, 3], [0, 3, -3]])
    assert list(metrics.match_experts(fit, SIMULATION)) == [0, 1]
    assert list(metrics.match_experts(fit, SIMULATION | {"label_matching": "all"})) == [1, 0]


def test_cluster_agreement_is_scikit_learns():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, 60)
    noisy = np.where(rng.random(60) < 0.2, 2, labels)
    for clusters in (labels, 2 - 2 * labels, 0 * labels, noisy, rng.integers(0, 3, 60)):
        assert metrics.cluster_agreement(labels, clusters) == pytest.approx(
            {
                "ari": adjusted_rand_score(labels, clusters),
                "ami": adjusted_mutual_info_score(labels, clusters),
                "ami_max": adjusted_mutual_info_score(labels, clusters, average_method="max"),
            }
        )


def test_label_changes_are_counted_after_matching():
    before = np.array([0, 0, 0, 1, 1])
    assert metrics.label_change_percent(before, 1 - before) == 0
    assert metrics.label_change_percent(before, np.array([2, 2, 1, 0, 0])) == 20


@pytest.mark.parametrize(
    "statistic",
    [
        monte_carlo.mean_and_mcse,
        monte_carlo.sd_and_mcse,
        monte_carlo.median_and_mcse,
        lambda x: monte_carlo.percent_and_mcse(x > 3),
    ],
)
def test_standard_errors_match_the_spread_over_repeated_studies(statistic):
    studies = np.random.default_rng(0).gamma(2, size=(1500, 400))
    values, errors = np.array([statistic(study) for study in studies]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.08)


def test_summaries_select_fits_and_count_failures():
    columns = ["replication", "experts", "status", "bic", "icl", "error", "rmse"]
    rows = pd.DataFrame(
        [
            (1, 2, "ok", 10, 10, 1.0, 2.0),
            (1, 3, "not_converged", 9, 11, None, 4.0),
            (2, 2, "ok", 10, 10, 3.0, 6.0),
            (2, 3, "degenerate", 0, 0, None, 99.0),
            (3, 2, "failed", None, None, None, None),
            (3, 3, "failed", None, None, None, None),
        ],
        columns=columns,
    ).assign(case="I", n=200, method="t", gate_error=0, expert_error=0, ari=1, ami=1, mae=1)
    rows = rows.assign(
        converged=rows["status"].isin(["ok", "degenerate"]),
        degenerate=rows["status"] == "degenerate",
        gate_separated=rows["error"] == 3,
    )
    simulation = SIMULATION | {"sample_sizes": [200], "experts": [2, 3]}
    tables = monte_carlo.summarize(
        rows,
        {
            "cases": {"I": {}},
            "methods": ["t"],
            "simulation": simulation,
            "ami_normalization": "arithmetic",
        },
    )

    estimates = tables["estimates"].fillna({"experts": 0})
    values = estimates.set_index(["quantity", "criterion", "experts"])["value"]
    assert values["mean_error", "", 2] == 2
    assert (values["selected_percent", "bic", 3], values["selected_percent", "icl", 3]) == (50, 0)
    assert (values["rmse", "bic", 0], values["rmse", "icl", 0]) == (5, 4)
    assert set(estimates["replications"]) == {2}
    counts = tables["failures"].drop(columns=["data", "n", "method"])
    assert counts.to_numpy().tolist() == [[2, 3, 1, 0, 0, 1], [3, 3, 1, 1, 1, 0]]
