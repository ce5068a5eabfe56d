"""An option is declared once, and every place that repeats it agrees."""

import inspect
import re
from dataclasses import MISSING, fields

import pytest
from click.testing import CliRunner

import spmoe
from spmoe.analysis.options.settings import DECLARATIONS, DEFAULTS, FitSettings, flag
from spmoe.cli import main
from spmoe.model.options import Options


def defaults(function):
    return {
        name: MISSING if each.default is each.empty else each.default
        for name, each in inspect.signature(function).parameters.items()
    }


def test_the_signature_of_fit_has_each_declared_option_and_its_default():
    signature = defaults(spmoe.fit)
    for name in ("data", "out", "id", "file_options"):
        del signature[name]
    assert signature == DEFAULTS


def test_the_signature_of_the_estimator_has_each_option_of_the_model():
    assert defaults(spmoe.MixtureOfExperts) == {each.name: each.default for each in fields(Options)}


def test_each_option_is_documented():
    headings = " ".join(re.findall(r"^\w.*", inspect.getdoc(spmoe.fit), re.MULTILINE))
    for name in DECLARATIONS:
        assert DECLARATIONS[name].help and re.search(rf"\b{name}\b", headings), name


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("starts", 1_000_001),
        ("starts", 0),
        ("bootstrap", 9),
        ("seed", -1),
        ("jobs", 0),
        ("max_iter", 2.5),
        ("criterion", "aic"),
    ],
)
def test_python_and_the_command_line_refuse_alike(name, value):
    with pytest.raises(ValueError, match=f"`{name}` must be") as refusal:
        spmoe.fit("y ~ x", "absent.csv", **{name: value})
    result = CliRunner().invoke(main, ["fit", "absent.csv", "-f", "y ~ x", flag(name), str(value)])
    assert result.exit_code == 2
    assert str(refusal.value).replace(f"`{name}`", flag(name)) in result.stderr


def test_the_command_line_accepts_what_python_does():
    given = {"starts": 20_000, "seed": 2**40, "jobs": -2, "min_scale": 2, "gate": 1, "experts": 2}
    words = [word for name, value in given.items() for word in (flag(name), str(value))]
    command = main.get_command(None, "fit")
    parsed = command.make_context("fit", ["data.csv", "-f", "y ~ x", *words]).params
    from_flags = FitSettings(**{name: parsed[name] for name in DECLARATIONS})
    assert from_flags == FitSettings("y ~ x", **given)
