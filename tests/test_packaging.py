"""The lists of dependencies agree, and so does the version wherever it is shown."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import spmoe
from spmoe.cli import main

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


def test_the_command_and_the_saved_files_have_the_packages_version(tmp_path):
    table = {"x": [1.0, 2, 3, 4, 5], "y": [1.0, 3, 2, 5, 4]}
    fit = spmoe.fit("y ~ x", table, experts=1, errors="normal", out=tmp_path)
    assert CliRunner().invoke(main, ["--version"]).output.split()[-1] == spmoe.__version__
    assert fit.model.to_dict()["written_by"] == f"spmoe {spmoe.__version__}"
    for name in ("model.json", "report.html", "table.tex"):
        assert f"spmoe {spmoe.__version__}" in (tmp_path / name).read_text("utf-8")


def test_windows_gets_no_slurm_plugin():
    for line in (*PROJECT["dependencies"], *LOCK.splitlines()):
        if "slurm" in line:
            marker = Requirement(line).marker
            assert [marker.evaluate({"sys_platform": s}) for s in ("linux", "win32")] == [1, 0]


def test_without_which_the_study_names_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = CliRunner().invoke(main, ["reproduce", "--directory", str(tmp_path), "--dry-run"])
    assert result.exit_code == 1 and "pip uninstall snakemake-executor" in result.output


def test_without_the_plugin_slurm_is_refused(monkeypatch):
    monkeypatch.setattr("spmoe.cli.reproduce.find_spec", lambda _: None)
    result = CliRunner().invoke(main, ["reproduce", "--slurm"])
    assert result.exit_code == 1 and "--slurm needs Snakemake's Slurm plugin" in result.output


def test_the_public_names_load_neither_snakemake_nor_matplotlib():
    script = (
        "import sys; from spmoe import *; print({'snakemake', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
