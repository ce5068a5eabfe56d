"""Every key of the config, changed in turn, reaches a job's settings or is refused by name."""

from functools import reduce

import pytest

from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import case_errors

DEFAULT = load_config()
OTHER = {
    "results": "elsewhere",
    "workers": 3,
    "n_init": 7,
    "init": "random",
    "gate_penalty": "firth",
    "max_iter": 9,
    "tol": 1e-6,
    "npmle_parameters": "2S",
    "ami_normalization": "max",
    "label_matching": "all",
    "prediction": "most_probable",
    "method": "t",
    "cluster_method": "t",
    "order_clusters_by": "age",
    "files": ["a.csv"],
    "level": 0.9,
    **dict.fromkeys(["normal", "t", "npmle"], 1),
}

# `changed` puts these out of range, or at odds with another key.
REFUSED = [
    ("plain_em", "least_share"),
    ("simulation", "expert_coefficients"),
    ("simulation", "sample_sizes"),
    ("simulation", "selection_size"),
    ("surveys", "knhanes", "covariates"),
]


def leaves(value, key=()):
    if not isinstance(value, dict):
        yield key
    else:
        for name, child in value.items():
            yield from leaves(child, (*key, name))


def at(config, key):
    return reduce(lambda part, name: part[name], key, config)


def changed(key):
    value = at(DEFAULT, key)
    if key[-1] in OTHER:
        return OTHER[key[-1]] if value != "random" else "mixed"
    if isinstance(value, list) and "family" in str(value):
        return [{"family": "uniform", "weight": 1, "scale": 2, "location": 0}]
    if isinstance(value, list):
        return value[1:] or [[2 * number for number in value[0]]]
    return value + ("x" if isinstance(value, str) else 1)


def load_with(key, value):
    return load_config(**reduce(lambda inner, name: {name: inner}, reversed(key), value))


@pytest.mark.parametrize("key", REFUSED, ids=".".join)
def test_an_impossible_change_is_refused_by_name(key):
    with pytest.raises(ValueError, match=f"(?i){key[-1]}"):
        load_with(key, changed(key))


@pytest.mark.parametrize("key", [k for k in leaves(DEFAULT) if k not in REFUSED], ids=".".join)
def test_a_change_takes_effect(key):
    value = changed(key)
    assert value != at(DEFAULT, key)
    config = load_with(key, value)
    assert at(config, key) == value
    if key[0] == "cases":
        assert value in case_errors(config, key[1])
    others = [other for other in leaves(DEFAULT) if other != key]
    assert [at(config, other) for other in others] == [at(DEFAULT, other) for other in others]


def test_errors_for_all_experts_replace_each_experts_own():
    config = load_config(cases={"V": {"errors": [{"family": "t", "df": 1}]}})
    assert [errors[0].get("df") for errors in case_errors(config, "V")] == [1, 1]
