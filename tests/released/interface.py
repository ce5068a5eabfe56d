"""The names that programs rely on, read from the installed package."""

import inspect
import json
import re
import warnings
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from click.testing import CliRunner

import spmoe
from spmoe.cli import main
from spmoe.study.running.source import workflow_root

MODELS = Path(__file__).parent / "05ad5fb/models"
# Their docstrings reserve these for use within spmoe.
INTERNAL = {"analysis", "saved", "fitted_", "structure_", "from_fitted", "from_comparison"}
INTERNAL |= {"parameters", "sampling", "with_estimates"}


def describe():
    """Each callable's arguments, each command's flags, the rules' names, and what results hold."""
    return {"arguments": _arguments(), "flags": _flags(), "rules": _rules(), "results": _results()}


def _public():
    modules = spmoe, import_module("spmoe.plots")
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def _arguments():
    public = _public()
    callables = {name: value for name, value in public.items() if inspect.isfunction(value)}
    for owner in filter(inspect.isclass, public.values()):
        for name, method in inspect.getmembers(owner, inspect.isroutine):
            is_ours = (getattr(method, "__module__", None) or "").startswith("spmoe")
            if is_ours and name[0] != "_" and name not in INTERNAL:
                callables[f"{owner.__name__}.{name}"] = method
    callables["MixtureOfExperts.__init__"] = spmoe.MixtureOfExperts.__init__
    # The first release was held to this one of scikit-learn's methods too.
    callables["MixtureOfExperts.get_params"] = spmoe.MixtureOfExperts.get_params
    described = {}
    for name, function in callables.items():
        parameters = inspect.signature(function).parameters.values()
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        described[name] = {
            "positional": [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD],
            "keyword": [p.name for p in named if p.kind is p.KEYWORD_ONLY],
            "required": [p.name for p in named if p.default is p.empty],
        }
    return described


def _flags():
    context = click.Context(main)
    return {
        name: [
            flag
            for parameter in main.get_command(context, name).params
            for flag in parameter.opts
            if flag.startswith("-")
        ]
        for name in main.list_commands(context)
    }


def _rules():
    root = workflow_root()
    files = root / "Snakefile", *(root / "workflow").rglob("*.smk")
    text = "\n".join(file.read_text(encoding="utf-8") for file in files)
    return sorted(re.findall(r"^\s*(?:rule|checkpoint) (\w+):", text, re.MULTILINE))


def _results():
    """The attributes, keys and columns of what one analysis returns, prints and writes."""
    data = MODELS / "fitted_rows.csv"
    options = {
        "formula": "log(time) ~ x + site", "gate": "age", "experts": "1-2", "errors": "t",
        "starts": 2, "groups": "unit", "right_censored": "event == 0", "id": "code",
    }  # fmt: skip
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    words += ["--json", "--odds-ratios", "--equality-tests", "--marginal-effects"]
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", spmoe.FitWarning)
        printed = json.loads(
            CliRunner().invoke(main, ["fit", str(data), *words, "-o", folder]).stdout
        )
        files = {path.name: path.read_text(encoding="utf-8") for path in Path(folder).iterdir()}
        fit = spmoe.fit(data=data, **options)
        predicted = fit.predict(data, interval=0.9, quantiles=0.5, known=data, id="code")
    objects = {
        "Fit": fit,
        "MixtureOfExperts": fit.model,
        "Selection": fit.selection,
        "Summary": fit.summary(),
        "WaldTest": fit.summary().test_equal("x"),
    }
    collections = {
        "Fit.rows": fit.rows,
        "Fit.predict": predicted,
        "Fit.odds_ratios": fit.odds_ratios(),
        "Fit.equality_tests": fit.equality_tests(),
        "Fit.marginal_effects": fit.marginal_effects(),
        "MixtureOfExperts.starts_": fit.model.starts_,
        "MixtureOfExperts.to_dict": fit.model.to_dict(),
        "Selection.table": fit.selection.table,
        "Summary.frame": fit.summary().frame,
        "Summary.criteria": fit.summary().criteria,
        "read_table.attrs": spmoe.read_table(data).attrs.keys() - {"reading"},  # that is internal
        "--out": files,
        "model.json": json.loads(files["model.json"]),
        **{name: files[name].split()[0].split(",") for name in ("rows.csv", "coefficients.csv")},
        "--json": printed,
        **{f"--json {key}": value[0] for key, value in printed.items() if _holds_records(value)},
        "names": _public(),
    }
    attributes = {name: _attributes(value) for name, value in objects.items()}
    return {name: sorted(names) for name, names in (attributes | collections).items()}


def _holds_records(value):
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def _attributes(value):
    """The public ones that spmoe defines, and not a library that it builds on."""
    ours = [vars(owner) for owner in type(value).__mro__ if owner.__module__.startswith("spmoe")]
    names = {name for names in (vars(value), *ours) for name in names} - INTERNAL
    return [n for n in names if not n.startswith(("_", "set_")) and hasattr(value, n)]
