"""The words that tables, figures and sentences use for the study's names and numbers."""

import math
from collections.abc import Iterable

SYNTHETIC = "synthetic data"
TONE_DATA = {"tone": "Original data", "tone_outliers": "Outlier-added data"}
# The paper's columns. Only another method needs the registry, whose import of numba is slow.
PAPER_LABELS = {"normal": "Normal", "t": "t", "npmle": "NPMLE"}


def other_methods() -> dict[str, str]:
    """The label of each registered family that the paper does not use."""
    from spmoe.model.families import FAMILIES

    return {name: family.label for name, family in FAMILIES.items() if name not in PAPER_LABELS}


def method_label(method: str) -> str:
    return PAPER_LABELS.get(method) or other_methods().get(method, method)


def in_paper_order(methods: Iterable[str]) -> list[str]:
    """The distinct methods: Normal, t, NPMLE, then any others."""
    present = list(methods)
    return [method for method in dict.fromkeys([*PAPER_LABELS, *present]) if method in present]


def fixed(value: float, decimals: int) -> str:
    """The value to so many decimals, without a negative zero; empty where there is none."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def listing(items: Iterable[object]) -> str:
    """The items as a phrase: "I, II and IV"."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
