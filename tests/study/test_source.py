import shutil
from pathlib import Path

import pytest

from spmoe.study.running import source


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(
        source.PACKAGE, tmp_path / "spmoe", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(source, "PACKAGE", copy)
    return copy


@pytest.mark.parametrize(
    ("edited", "matters"),
    [
        ("model/families/normal.py", True),
        ("model/families/new.py", True),
        ("model/kernels/gate.py", True),
        ("study/simulation/generate.py", True),
        ("study/config/settings.py", True),
        ("study/simulation/blocks.py", True),
        ("study/real_data/tone.py", False),
        ("model/.normal.py.swp", False),
        ("model/fitting.py~", False),
        ("report/figures.py", False),
    ],
)
def test_the_hash_covers_what_affects_the_replications(package, edited, matters):
    before = source.simulation_code_hash()
    with (package / edited).open("a") as file:
        file.write("EDITED = True\n")
    assert (source.simulation_code_hash() != before) == matters


@pytest.mark.parametrize(
    ("script", "edited"),
    [
        ("fit_tone", "data/tone.csv"),
        ("audit", "report/paper_values.csv"),
        ("audit", "report/templates/report.css"),
    ],
)
def test_a_scripts_hash_covers_the_files_that_it_reads(package, script, edited):
    path = Path(__file__).parents[2] / f"workflow/scripts/{script}.py"
    before = source.script_hash(path)
    with (package / edited).open("a") as file:
        file.write("edited\n")
    assert source.script_hash(path) != before


def test_only_the_syntax_counts_and_in_every_python_alike(package):
    def hashed(text):
        (package / "example.py").write_text(text, encoding="utf-8")
        return source.code_hash("spmoe.example")

    (package / "py.typed").unlink()
    plain = "def f(x, n=0):\n    return f'{x:.{n}f} é', ''\n"
    described = '"""A."""\ndef f(x, n = 0):  # b\n    """C."""\n    return (f"{x:.{n}f} é", "")\n'
    assert hashed(plain) == hashed(described) == "b8d44cd9a6"
    edits = [("0", "None"), ("0", "0.0"), ("0", "'0'"), ("''", "' '"), ("é", "e"), (", ''", ",")]
    assert len({hashed(plain.replace(*edit)) for edit in edits} - {hashed(plain)}) == len(edits)
