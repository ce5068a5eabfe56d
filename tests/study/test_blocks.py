import re
import shutil

import pytest

from spmoe.model.fitting import Fitter
from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import merged
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.block_plan import Block, fingerprint, plan_blocks
from spmoe.study.simulation.blocks import block_keys, describe_study, read_replications, write_block
from spmoe.study.simulation.monte_carlo import summarize
from spmoe.study.simulation.replication import fit_replication

ODD_NAME = "<b>5% & a_b/..</b>"
CONFIG = load_config(
    replications=4,
    block_size=2,
    estimator={"n_init": 2},
    simulation={"sample_sizes": [200], "experts": [1, 2], "test_size": 50},
    cases=dict.fromkeys(["I", "II", "III", "IV", "V", "VI"])
    | {name: {"errors": [{"family": "normal"}]} for name in ("NA", ODD_NAME)},
)
BLOCKS = [Block(case, first, first + 1) for case in CONFIG["cases"] for first in (1, 3)]
STUDY = describe_study(CONFIG, BLOCKS, "code")


def fit_and_write(block, results):
    rows = [row for key in block_keys(CONFIG, block) for row in fit_replication(CONFIG, key)]
    write_block(rows, fingerprint(CONFIG, block.case, "code"), results / block.file)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    results = tmp_path_factory.mktemp("blocks")
    for block in BLOCKS:
        fit_and_write(block, results)
    return results


@pytest.fixture
def results(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "results")


def test_blocks_are_read_back_whatever_the_cases_are_called(stored):
    rows = read_replications(stored, STUDY)
    assert len(rows) == 2 * 4 * 3 * 2
    assert list(rows["case"].unique()) == ["NA", ODD_NAME]
    assert len(list(stored.glob("replications/*/*.csv"))) == 4


def lines(text):
    return text.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-3], "is cut short"),
        (lambda text: "", "is cut short"),
        (lambda text: lines(text)[0], "is cut short"),
        (lambda text: "".join(lines(text)[:-1]), "has 11 of its 12 fits"),
        (lambda text: text + lines(text)[-1], "repeats replication 4 of case NA"),
        (lambda text: text + text, "is damaged"),
        (lambda text: text[:-150] + "\n", "is damaged"),
        (lambda text: text.replace("\n2,", "\n1,"), "is not in replication format 2"),
    ],
)
def test_a_damaged_block_is_named(results, damage, message):
    path = results / BLOCKS[1].file
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=re.escape(f"{path} {message}")):
        read_replications(results, STUDY)


def test_missing_and_copied_blocks_are_named(results):
    first, second, third = (results / block.file for block in BLOCKS[:3])
    shutil.copy(first, second)
    third.unlink()
    with pytest.raises(ValueError) as refusal:
        read_replications(results, STUDY)
    assert f"{second} holds replication 1 of case NA" in str(refusal.value)
    assert f"{third} is missing" in str(refusal.value)


def test_a_block_listed_twice_is_refused(stored):
    with pytest.raises(ValueError, match="each replication of case NA once"):
        read_replications(stored, describe_study(CONFIG, [BLOCKS[0], *BLOCKS], "code"))


def test_rows_from_other_settings_or_code_are_refused(stored):
    changed = merged(CONFIG, {"estimator": {"n_init": 3}})
    for study in (describe_study(changed, BLOCKS, "code"), describe_study(CONFIG, BLOCKS, "new")):
        with pytest.raises(ValueError, match="made with other settings or code"):
            read_replications(stored, study)


def test_a_fit_that_raises_is_recorded_and_the_block_goes_on(results, monkeypatch):
    fit = Fitter.fit
    unlucky = SeedKey(CONFIG["seed"], "NA", 200, 1).integer("starts")

    def fit_or_raise(fitter, method, n_experts, bound):
        if (method, n_experts, fitter.options.random_state) == ("t", 2, unlucky):
            raise ZeroDivisionError("two\nlines")
        return fit(fitter, method, n_experts, bound)

    monkeypatch.setattr(Fitter, "fit", fit_or_raise)
    fit_and_write(BLOCKS[0], results)
    rows = read_replications(results, STUDY)
    failed = rows.loc[rows["status"] == "failed", [*SeedKey._fields, "message"]]
    assert failed.to_numpy().tolist() == [
        [CONFIG["seed"], "NA", 200, 1, "ZeroDivisionError: two lines"]
    ]
    tables = summarize(rows, CONFIG)
    assert tables["failures"]["failed"].sum() == 1
    counts = tables["estimates"].query("quantity == 'mean_error' and data == 'NA'")["replications"]
    assert list(counts) == [4, 3, 4]


def test_a_fit_does_not_depend_on_the_fits_around_it():
    key = SeedKey(3, "NA", 200, 2)
    assert fit_replication(CONFIG, key, ["npmle"], [2]) == fit_replication(CONFIG, key)[-1:]


@pytest.mark.parametrize(
    ("on_disk", "total", "expected"),
    [
        ([], 25, [(1, 10), (11, 20), (21, 25)]),
        ([(1, 4)], 12, [(1, 4), (5, 10), (11, 12)]),
        ([(1, 4), (1, 15)], 20, [(1, 15), (16, 20)]),
        ([(1, 10)], 5, [(1, 5)]),
        ([(5, 10)], 10, [(1, 4), (5, 10)]),
    ],
)
def test_the_plan_keeps_blocks_that_are_on_disk(tmp_path, on_disk, total, expected):
    (tmp_path / "replications/I").mkdir(parents=True)
    for first, last in on_disk:
        (tmp_path / Block("I", first, last).file).touch()
    config = {"results": tmp_path, "cases": ["I"], "replications": total, "block_size": 10}
    assert [(block.first, block.last) for block in plan_blocks(config)] == expected
