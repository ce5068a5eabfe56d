"""The error families. A new one is a module with a `Family`, and its name in `_MODULES`."""

from importlib import import_module

from spmoe.model.families.base import ErrorDistribution, Family

__all__ = ["FAMILIES", "ErrorDistribution", "Family"]

_MODULES = ("npmle", "student", "normal")

_REGISTERED: list[Family] = [import_module(f"{__name__}.{name}").FAMILY for name in _MODULES]
FAMILIES = {family.name: family for family in _REGISTERED}
