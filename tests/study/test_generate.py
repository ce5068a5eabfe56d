import numpy as np
import pytest
from scipy import integrate, special, stats

from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import case_errors
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_errors, draw_test, draw_training, error_density

SHIFTED = [
    {"family": "uniform", "weight": 0.5, "scale": 2, "location": 1},
    {"family": "t", "weight": 0.5, "df": 5, "noncentrality": 2, "scale": 3},
]
FROM_SCIPY = [
    {"family": "gamma", "weight": 0.5, "shapes": [2], "location": -2, "scale": 0.5},
    {"family": "gumbel_r", "weight": 0.25},
    {"family": "t", "weight": 0.25, "shapes": [4]},
]
CONFIG = load_config(cases={"shifted": {"errors": SHIFTED}, "scipy": {"errors": FROM_SCIPY}})
TWO_NORMALS = [(0.8, stats.norm()), (0.2, stats.norm(0, 5))]
THREE_NORMALS = [(0.5, stats.norm()), (0.3, stats.norm(0, 5)), (0.2, stats.norm(0, 9))]
EXPECTED = {
    "I": [[(1, stats.norm())]] * 2,
    "II": [[(1, stats.t(3))]] * 2,
    "III": [[(1, stats.laplace())]] * 2,
    "IV": [TWO_NORMALS] * 2,
    "V": [TWO_NORMALS, THREE_NORMALS],
    "VI": [[(0.5, stats.nct(3, -1)), (0.5, stats.nct(3, 1))], THREE_NORMALS],
    "shifted": [[(0.5, stats.uniform(-1, 4)), (0.5, stats.nct(5, 2, scale=3))]] * 2,
    "scipy": [[(0.5, stats.gamma(2, -2, 0.5)), (0.25, stats.gumbel_r()), (0.25, stats.t(4))]] * 2,
}


def p_value(sample, mixture):
    return stats.kstest(sample, lambda x: sum(w * part.cdf(x) for w, part in mixture)).pvalue


def errors_of(sample):
    return sample.y - np.where(sample.labels == 0, 1, -1) * (sample.X @ [-3, 3])


@pytest.mark.parametrize("case", EXPECTED)
def test_each_experts_errors_follow_scipys_distribution(case):
    sample = draw_training(CONFIG, SeedKey(1, case, 30_000, 1))
    for expert, mixture in enumerate(EXPECTED[case]):
        assert p_value(errors_of(sample)[sample.labels == expert], mixture) > 1e-3


def test_the_noncentral_t_is_not_a_shifted_t():
    errors = draw_errors(case_errors(CONFIG, "VI")[0], 30_000, np.random.default_rng(1))
    assert p_value(errors, [(0.5, stats.t(3, -1)), (0.5, stats.t(3, 1))]) < 1e-6


@pytest.mark.parametrize("case", EXPECTED)
def test_the_density_integrates_to_scipys_cdf(case):
    x = np.linspace(-0.5, 2.5, 601)
    area = integrate.simpson(error_density(case_errors(CONFIG, case)[0], x), x=x)
    expected = sum(w * (part.cdf(2.5) - part.cdf(-0.5)) for w, part in EXPECTED[case][0])
    assert area == pytest.approx(expected, abs=1e-5)


def test_covariates_and_gate():
    X, _, labels = draw_training(CONFIG, SeedKey(1, "I", 100_000, 1))
    assert min(stats.kstest(column, stats.norm(0, 10).cdf).pvalue for column in X.T) > 1e-3
    assert abs(np.corrcoef(X.T)[0, 1]) < 0.015
    p = special.expit(X.sum(axis=1))
    for band in (p < 0.2, (p >= 0.2) & (p < 0.5), (p >= 0.5) & (p < 0.8), p >= 0.8):
        excess = np.sum((labels[band] == 0) - p[band])
        assert abs(excess) < 4 * np.sqrt(np.sum(p[band] * (1 - p[band])))


def test_test_rows_are_clean_and_new():
    key = SeedKey(1, "VI", 2000, 1)
    test = draw_test(CONFIG, key)
    assert len(test.y) == 2000
    assert p_value(errors_of(test), [(1, stats.norm())]) > 1e-3
    assert not np.isin(test.X, draw_training(CONFIG, key).X).any()


def test_a_data_set_depends_on_each_part_of_its_key_and_on_nothing_else():
    key = SeedKey(1, "IV", 200, 7)
    first = draw_training(CONFIG, key)
    for change in ({"seed": 2}, {"case": "V"}, {"n": 400}, {"replication": 8}):
        assert not np.isin(draw_training(CONFIG, key._replace(**change)).X, first.X).any()
    other = load_config(cases={"I": None}, replications=7, block_size=3, methods=["npmle"])
    same_key = SeedKey(np.int64(1), "IV", np.int64(200), 7)
    np.testing.assert_array_equal(draw_training(other, same_key).y, first.y)
