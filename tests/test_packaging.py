"""The three lists of dependencies agree."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import spmoe

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOCK = (ROOT / "requirements.lock").read_text()


def test_the_conda_environment_has_the_projects_requirements():
    conda = yaml.safe_load((ROOT / "workflow/envs/jobs.yaml").read_text())["dependencies"]
    assert f"python {PROJECT['requires-python']}" in conda
    assert conda[-1]["pip"] == PROJECT["dependencies"]


@pytest.mark.parametrize("line", PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"])
def test_the_lock_file_pins_each_requirement_within_its_range(line):
    wanted = Requirement(line)
    pins = [Requirement(row) for row in LOCK.splitlines() if not row.startswith("#")]
    versions = [
        str(pin.specifier).removeprefix("==")
        for pin in pins
        if canonicalize_name(pin.name) == canonicalize_name(wanted.name)
    ]
    assert versions and all(version in wanted.specifier for version in versions)


def test_the_lock_file_names_no_host():
    assert "://" not in LOCK


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == spmoe.__version__


def test_the_public_names_load_neither_snakemake_nor_matplotlib():
    script = (
        "import sys; from spmoe import *; print({'snakemake', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
