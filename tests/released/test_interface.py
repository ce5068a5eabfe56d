"""Arguments, flags, config keys and rule names may be added to, and never taken away."""

import json
from pathlib import Path

import pytest
import yaml

from spmoe.study.config import load_config
from tests.released.interface import describe

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


@pytest.fixture(scope="module")
def current():
    return describe()


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_arguments_keep_their_names_and_positions(current, name):
    old, new = RELEASED["arguments"][name], current["arguments"][name]
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keyword"]) <= {*new["positional"], *new["keyword"]}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_remain(current, command):
    assert set(RELEASED["flags"][command]) <= set(current["flags"][command])


def test_rules_remain(current):
    assert set(RELEASED["rules"]) <= set(current["rules"])


def keys(config):
    for key, value in config.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in keys(value))


def test_the_released_config_is_accepted_whole():
    released = yaml.safe_load((HERE / "config.yaml").read_text())
    assert set(keys(released)) <= set(keys(load_config(HERE / "config.yaml")))
