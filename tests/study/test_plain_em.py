import numpy as np
import pytest

from spmoe.study.config.loading import load_config
from spmoe.study.models import fitter_of
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training
from spmoe.study.simulation.replication import fit_replication
from spmoe.study.trials.one_line import line_scores
from spmoe.study.trials.plain_em import DiscardedError, plain_fitter_of
from spmoe.study.trials.plain_em_variants import vary_plain_em
from spmoe.study.trials.tone_trials import plain_em_ends

CONFIG = load_config(seed=1)


@pytest.mark.parametrize("method", CONFIG["methods"])
def test_with_the_true_k_it_ends_near_the_best_fit(method):
    rows = draw_training(CONFIG, SeedKey(1, "II", 400, 1)).rows
    plain, best = (
        procedure(CONFIG, 0, rows)(method, 2) for procedure in (plain_fitter_of, fitter_of)
    )
    assert plain.converged
    np.testing.assert_allclose(plain.coef, best.coef, atol=0.01)
    assert plain.log_likelihood == pytest.approx(plain.log_density(rows).sum())


def test_a_variant_differs_from_plain_em_only_by_its_constant():
    config = load_config(
        seed=1,
        replications=2,
        tone={"plain_em_starts": 1},
        plain_em_variants={"max_iterations": [200, 1], "least_gain": [], "least_share": [0.6]},
    )
    tables = vary_plain_em(config)
    rates = tables["simulation"].query("quantity == 'selected_percent' and experts == 1")
    assert set(rates.query("constant == 'least_share'")["value"]) == {100}
    ends = tables["tone"].query("experts == 2").groupby("setting")["bic"].agg(list)
    assert (
        ends[200]
        == plain_em_ends(config).query("method == 'normal' and experts == 2")["bic"].tolist()
    )
    assert np.all(np.greater(ends[1], ends[200]))


def test_the_line_scores_as_the_one_expert_normal_fit():
    (fit,) = fit_replication(CONFIG, SeedKey(1, "VI", 200, 7), ["normal"], [1])
    scores = line_scores(CONFIG, "VI", [7])
    assert scores.to_dict() == pytest.approx({name: fit[name] for name in scores.index})


def test_a_surplus_expert_is_often_discarded_and_never_kept_small():
    shares, discarded = [], 0
    for replication in range(30):
        rows = draw_training(CONFIG, SeedKey(1, "IV", 200, replication)).rows
        try:
            shares.append(plain_fitter_of(CONFIG, 0, rows)("normal", 3).proportions.min())
        except DiscardedError:
            discarded += 1
    assert 5 < discarded < 25 and min(shares) >= 0.05
