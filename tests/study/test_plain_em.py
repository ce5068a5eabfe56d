import numpy as np
import pytest

from spmoe.study.config.loading import load_config
from spmoe.study.models import fitter_of
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training
from spmoe.study.trials.plain_em import LEAST_SHARE, DiscardedError, plain_fitter_of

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


def test_a_surplus_expert_is_often_discarded_and_never_kept_small():
    shares, discarded = [], 0
    for replication in range(30):
        rows = draw_training(CONFIG, SeedKey(1, "IV", 200, replication)).rows
        try:
            shares.append(plain_fitter_of(CONFIG, 0, rows)("normal", 3).proportions.min())
        except DiscardedError:
            discarded += 1
    assert 5 < discarded < 25 and min(shares) >= LEAST_SHARE
