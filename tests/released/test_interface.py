"""Arguments, attributes, columns, flags, config keys and rules may be added, never taken away."""

import json
from pathlib import Path

import pytest
import yaml

from spmoe.study.config.loading import load_config
from tests.released.interface import describe

HERE = Path(__file__).parent
FOLDERS = {"d224bbe": HERE, "05ad5fb": HERE / "05ad5fb", "1ee01ec": HERE / "1ee01ec"}
RELEASED = {
    release: json.loads((folder / "interface.json").read_text())
    for release, folder in FOLDERS.items()
}


def entries(part):
    """Each release, with each name under one part of its interface."""
    return [(release, name) for release, old in RELEASED.items() for name in old.get(part, ())]


@pytest.fixture(scope="module")
def current():
    return describe()


@pytest.mark.parametrize(("release", "name"), entries("arguments"))
def test_arguments_keep_their_names_and_positions(current, release, name):
    old, new = RELEASED[release]["arguments"][name], current["arguments"][name]
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keyword"]) <= {*new["positional"], *new["keyword"]}
    assert set(new["required"]) <= set(old.get("required", old["positional"]))


@pytest.mark.parametrize(("release", "command"), entries("flags"))
def test_flags_remain(current, release, command):
    assert set(RELEASED[release]["flags"][command]) <= set(current["flags"][command])


@pytest.mark.parametrize(("release", "name"), entries("results"))
def test_attributes_keys_and_columns_remain(current, release, name):
    assert set(RELEASED[release]["results"][name]) <= set(current["results"][name])


@pytest.mark.parametrize("release", RELEASED)
def test_rules_remain(current, release):
    assert set(RELEASED[release]["rules"]) <= set(current["rules"])


def keys(config):
    for key, value in config.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in keys(value))


@pytest.mark.parametrize("release", RELEASED)
def test_the_released_config_is_accepted_whole(release):
    path = FOLDERS[release] / "config.yaml"
    assert set(keys(yaml.safe_load(path.read_text()))) <= set(keys(load_config(path)))
