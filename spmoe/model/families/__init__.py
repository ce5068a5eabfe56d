"""The error families. A new one is a module with a `Family`, and its name in `_MODULES`."""

from importlib import import_module

from spmoe.model.families.base import Family
from spmoe.model.families.distribution import ErrorDistribution

__all__ = ["FAMILIES", "ErrorDistribution", "Family"]

_MODULES = ("npmle", "student", "normal", "laplace")
_SKEWED = ("npmle", "t", "normal")  # the families that also have a two-piece form

_REGISTERED: list[Family] = [import_module(f"{__name__}.{name}").FAMILY for name in _MODULES]
FAMILIES = {family.name: family for family in _REGISTERED}
FAMILIES |= {skewed.name: skewed for skewed in (FAMILIES[name].two_piece() for name in _SKEWED)}
