"""The compile cache, the notice of a wait, and `spmoe compile`."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from click.testing import CliRunner

from spmoe.cli import main
from spmoe.model.kernels import cache_folder as cache
from spmoe.model.kernels import caching, jit

# A process keeps what it has loaded, so any later load is of something that the parts lack.
AFTER_COMPILING = """
import warnings, pytest, numpy as np, spmoe
from numba.core import event
from spmoe.model import compiling
from spmoe.model.kernels import jit
from tests.model.kernels.paths import PATHS

for index in range(len(compiling.PARTS)):
    compiling.compile_part(index)
jit.load_or_compile = lambda function, _: pytest.fail(f"spmoe compile lacks {function}")
warnings.simplefilter("ignore")
with event.install_recorder("numba:compile") as compilations:
    for path in PATHS.values():
        with pytest.MonkeyPatch.context() as patch:
            path._replace(options=path.options | {"n_init": 1, "max_iter": 2}).fit(patch)
    spmoe.fit_scale_mixture(np.random.default_rng(0).standard_t(3, 5000))
    visits = "tests/inputs/growth_classes.csv"
    spmoe.fit("y ~ year", visits, groups="id", experts=2, gate_penalty="firth", bootstrap=10)
    spmoe.fit("y ~ x", "tests/inputs/center.csv", impute=2, experts=2, errors="t", starts=2)
print(len(compilations.buffer))
"""


def double(x):
    return 2 * x


def compiled_double():
    return jit.EntryPoint(double, (0,))


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """Gives the folder that a new process would use."""
    monkeypatch.setenv("SPMOE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(caching, "_start_helper", lambda: None)
    monkeypatch.setattr(caching, "_announce", caching._announce.__wrapped__)
    uncached = cache.cache_folder.__wrapped__
    for module in (cache, caching):
        monkeypatch.setattr(module, "cache_folder", uncached)
    return uncached


def test_each_kind_of_cpu_has_its_own_cache_unless_one_is_named(folder, monkeypatch, tmp_path):
    first = folder()
    monkeypatch.setattr(cache.llvm, "get_host_cpu_name", lambda: "another")
    assert first != folder() and first.parent == tmp_path / "cache"
    monkeypatch.setattr(numba.config, "CPU_NAME", "x86-64-v3")
    named = folder()
    monkeypatch.setattr(cache.llvm, "get_host_cpu_name", lambda: "a third")
    assert folder() == named


def test_code_that_checks_its_indices_has_its_own_cache(folder, monkeypatch):
    usual = folder()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert folder() != usual


def test_an_unusable_cache_folder_falls_back_to_a_temporary_one_and_says_so(folder, capsys):
    cache.preferred_root().write_text("a file in the way")
    assert folder().parent.name.startswith("spmoe")
    assert compiled_double()(2) == 4
    assert "cache cannot be written" in capsys.readouterr().err
    refused = CliRunner().invoke(main, ["compile"])
    assert refused.exit_code == 1 and "SPMOE_CACHE_DIR" in refused.output


def test_a_cache_cut_short_is_rebuilt(folder):
    assert compiled_double()(2) == 4
    for suffix in ("nbc", "nbi"):
        (stored,) = folder().glob(f"*.{suffix}")
        stored.write_bytes(stored.read_bytes()[:40])
        assert compiled_double()(3) == 6
        assert stored.stat().st_size > 40


def test_the_notice_comes_only_with_compiling_and_tells_of_later_waits(folder, capsys):
    compiled_double()(2)
    assert "other options may compile more. `spmoe compile`" in capsys.readouterr().err
    compiled_double()(2)
    assert capsys.readouterr().err == ""


def test_a_complete_cache_serves_from_a_read_only_copy(folder, monkeypatch, tmp_path, capsys):
    def refuse(*_, **__):
        raise PermissionError

    compiled_double()(2)
    cache.mark_complete(folder())
    shutil.copytree(tmp_path / "cache", tmp_path / "image", copy_function=shutil.copyfile)
    monkeypatch.setenv("SPMOE_CACHE_DIR", str(tmp_path / "image"))
    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(caching, "FileLock", refuse)
    capsys.readouterr()
    assert compiled_double()(3) == 6
    assert folder().parent == tmp_path / "image" and capsys.readouterr().err == ""


def test_the_command_completes_the_cache():
    done = subprocess.run(
        [sys.executable, "-m", "spmoe", "compile"], capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stdout.endswith(f"{cache.cache_folder()}\n")
    assert cache.is_complete(cache.cache_folder()) and "for this CPU" not in done.stderr


def test_no_fit_needs_more_than_the_command_compiles():
    command, root = [sys.executable, "-c", AFTER_COMPILING], Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.stdout == "0\n", done.stderr
