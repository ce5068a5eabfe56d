"""The study's config: loading and checking it, and the parts of it that jobs read."""

from importlib import import_module


def __getattr__(name: str) -> object:
    if name != "load_config":
        raise AttributeError(name)
    return import_module("spmoe.study.config.loading").load_config
