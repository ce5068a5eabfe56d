"""The words that tables, figures and sentences use for the study's names and numbers."""

import math
from collections.abc import Iterable

SYNTHETIC = "synthetic data"
CRITERIA = ("bic", "icl")
TONE_DATA = {"tone": "Original data", "tone_outliers": "Outlier-added data"}
_METHODS = {"normal": "Normal", "t": "t", "npmle": "NPMLE"}


def method_label(method: str) -> str:
    return _METHODS.get(method, method)


def in_paper_order(methods: Iterable[str]) -> list[str]:
    """The distinct methods: Normal, t, NPMLE, then any others."""
    present = list(dict.fromkeys(methods))
    return [m for m in _METHODS if m in present] + [m for m in present if m not in _METHODS]


def fixed(value: float, decimals: int) -> str:
    """The value to so many decimals, without a negative zero; empty where there is none."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def listing(items: Iterable[object]) -> str:
    """The items as a phrase: "I, II and IV"."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
