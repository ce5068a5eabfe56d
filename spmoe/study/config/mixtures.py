"""Checking a mixture of errors in the config, beyond what its schema can say."""

import difflib
import math
from collections.abc import Iterator

from spmoe.study.config.settings import Config

_WITHOUT_SHAPES = ("normal", "laplace", "uniform")


def mixture_conflicts(key: str, components: list[Config]) -> Iterator[str]:
    """A sentence for each fault of the mixture that the config has under `key`."""
    total = math.fsum(component["weight"] for component in components)
    if abs(total - 1) > 1e-6:
        yield f"{key}: the weights sum to {total:.7g}, and must sum to 1."
    for index, component in enumerate(components):
        yield from _component_conflicts(f"{key}[{index}]", component)


def _component_conflicts(key: str, component: Config) -> Iterator[str]:
    family, shapes = component["family"], component.get("shapes", [])
    if family == "t" and not shapes:
        if "df" not in component:
            yield f"{key}.df is missing: the t family needs it."
        return
    for name in ("df", "noncentrality"):
        if name in component:
            yield f"{key}.{name} applies to the t family only, and in place of shapes."
    if family not in _WITHOUT_SHAPES:
        yield from _scipy_conflicts(key, family, shapes)
    elif shapes:
        yield f"{key}.shapes cannot be used: {family} has none."


def _scipy_conflicts(key: str, family: str, shapes: list[float]) -> Iterator[str]:
    from scipy import stats  # Slow to import, and the paper's cases do not need it.

    known = {name: d for name, d in vars(stats).items() if isinstance(d, stats.rv_continuous)}
    if family not in known:
        close = difflib.get_close_matches(family, [*known, "normal"], n=1)
        advice = f" Did you mean {close[0]}?" if close else ""
        yield f"{key}.family: {family!r} is no continuous distribution of scipy.stats.{advice}"
    elif len(shapes) != known[family].numargs:
        yield f"{key}.shapes must be [{known[family].shapes or ''}] for {family}, not {shapes}."
    elif math.isnan(known[family].support(*shapes)[0]):
        yield f"{key}.shapes: {shapes} is outside the range that scipy.stats.{family} allows."
