"""The folder of --out holds the files of one run, whatever befalls the writing."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import spmoe
from spmoe import files
from spmoe.analysis.outputs import page

pytestmark = pytest.mark.filterwarnings("ignore::spmoe.FitWarning")
GROWTH = Path(__file__).parents[1] / "inputs/growth.csv"
ONE = {"experts": 1, "errors": "normal", "alternatives": False}
OLD = {"model.json": b"old", "rows.csv": b"old", "groups.csv": b"old", "mine.txt": b"mine"}
NEW = {"model.json": b"new", "rows.csv": b"new", "table.md": b"new"}


def listing(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def write(folder, contents=NEW):
    with files.sole_writer_of(folder):
        files.replace_together(folder, contents, remove=["groups.csv"])


@pytest.fixture
def folder(tmp_path):
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr(page, "render_page", lambda _: "")


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("failing", range(6))
@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
def test_a_failure_at_any_rename_puts_all_back(folder, monkeypatch, error, failing, after):
    replace, calls = Path.replace, iter(range(100))

    def replace_or_fail(source, target):
        fails = next(calls) == failing
        if after or not fails:
            replace(source, target)
        if fails:
            raise error

    monkeypatch.setattr(Path, "replace", replace_or_fail)
    with pytest.raises(error):
        write(folder)
    assert listing(folder) == OLD


def test_at_no_moment_are_two_runs_mixed_or_a_model_without_its_files(folder, monkeypatch):
    replace, seen = Path.replace, []

    def replace_and_look(source, target):
        replace(source, target)
        seen.append({name: content for name, content in listing(folder).items() if name[0] != "."})

    monkeypatch.setattr(Path, "replace", replace_and_look)
    write(folder)
    assert len(seen) == 6 and seen[-1] == listing(folder) == NEW | {"mine.txt": b"mine"}
    for state in seen[:-1]:
        assert "model.json" not in state and not {b"old", b"new"} <= set(state.values())


def test_writers_take_turns(folder):
    start = threading.Barrier(4)

    def writer(number):
        start.wait()
        for _ in range(5):
            write(folder, dict.fromkeys(NEW, b"%d" % number))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(writer, range(4)))
    found = listing(folder)
    assert found.pop("mine.txt") and set(found) == set(NEW) and len(set(found.values())) == 1


def test_a_lock_that_is_never_released_is_named(folder, monkeypatch):
    monkeypatch.setattr(files, "_SECONDS_FOR_LOCK", 0.1)
    with (
        files.sole_writer_of(folder),
        ThreadPoolExecutor() as pool,
        pytest.raises(TimeoutError, match="Another run is still writing"),
    ):
        pool.submit(write, folder).result()
    assert listing(folder) == OLD


def test_what_a_killed_run_leaves_does_not_stop_the_next(folder):
    (folder / ".spmoe.lock").touch()
    (folder / ".spmoe-partial/new").mkdir(parents=True)
    write(folder)
    assert listing(folder) == NEW | {"mine.txt": b"mine"}


def test_a_run_replaces_every_file_of_the_last(tmp_path, no_page):
    spmoe.fit("y ~ year + (1 | id)", GROWTH, out=tmp_path, **ONE)
    assert "groups.csv" in listing(tmp_path)
    fit = spmoe.fit("y ~ year", GROWTH, out=tmp_path, **ONE)
    found = listing(tmp_path)
    for format, name in [("latex", "table.tex"), ("markdown", "table.md"), ("html", "table.html")]:
        assert found.pop(name).decode() == fit.table(format)
    assert set(found) == {"model.json", "rows.csv", "coefficients.csv", "report.html"}


def test_a_users_own_table_is_kept(tmp_path, no_page):
    (tmp_path / "table.tex").write_text("mine")
    with pytest.warns(spmoe.FitWarning, match="table.tex is not a table that spmoe wrote"):
        spmoe.fit("y ~ year", GROWTH, out=tmp_path, **ONE)
    assert listing(tmp_path)["table.tex"] == b"mine" and "table.md" in listing(tmp_path)
