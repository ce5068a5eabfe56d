"""Skipping the tests that need R. CI sets the variable, so that there they cannot be skipped."""

import os
import shutil
import subprocess

import pytest


def require_r(*packages):
    if os.environ.get("SPMOE_TESTS_NEED_R"):
        return
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    for package in packages:
        found = f"quit(status = !nzchar(system.file(package = '{package}')))"
        if subprocess.run(["Rscript", "-e", found], capture_output=True).returncode:
            pytest.skip(f"R's {package} is not installed")
