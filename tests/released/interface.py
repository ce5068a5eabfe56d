"""The names that programs rely on, read from the installed package."""

import inspect
import re
from importlib import import_module

import click

import spmoe
from spmoe.cli import main
from spmoe.study.source import workflow_root


def describe():
    """Each callable's arguments, each command's flags, and the rules' names."""
    return {"arguments": _arguments(), "flags": _flags(), "rules": _rules()}


def _arguments():
    modules = spmoe, import_module("spmoe.plots")
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    methods = inspect.getmembers(spmoe.MixtureOfExperts, inspect.isroutine)
    callables = {name: value for name, value in public.items() if inspect.isfunction(value)} | {
        f"MixtureOfExperts.{name}": method
        for name, method in methods
        if name == "__init__" or name[0] != "_"
    }
    described = {}
    for name, function in callables.items():
        parameters = inspect.signature(function).parameters.values()
        described[name] = {
            "positional": [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD],
            "keyword": [p.name for p in parameters if p.kind is p.KEYWORD_ONLY],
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
