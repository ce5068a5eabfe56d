"""What the alternatives say of a mixture: a table, and a warning or a line that can be cited."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spmoe.analysis.alternatives.comparing import Alternative
from spmoe.analysis.options.messages import Reporter
from spmoe.analysis.options.settings import FitSettings, flag
from spmoe.model.cautions import OF_FALSE_EXPERTS, Caution
from spmoe.model.selection import Candidate, Comparison

_COLUMNS = ["formula", "spread", "gate", "shared", "random", "experts", "errors"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """`tried` has the best first, and `mixture` is among the fits of `comparison`."""

    tried: list[Alternative]
    comparison: Comparison
    mixture: Candidate
    proviso: str = ""  # a sentence on what was compared, or on why nothing was

    def wins(self, alternative: Alternative) -> bool:
        if not self.comparison.all_fits[self.mixture].rank.sound:
            return False  # its criterion means nothing, and has a warning of its own
        return alternative.penalized < self.comparison.penalized(self.mixture)

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            [
                *_described(each).values(),
                each.criterion,
                each.jacobian,
                each.penalty,
                self.wins(each),
            ]
            for each in self.tried
        ]
        return pd.DataFrame(rows, columns=[*_COLUMNS, "criterion", "jacobian", "penalty", "wins"])

    def cautions(self, settings: FitSettings, reporter: Reporter) -> Iterator[Caution]:
        yield from self._on_random_effects()
        if self.mixture[1] == 1:
            return
        if not self.tried:
            if self.proviso:
                yield Caution("alternatives", self.proviso)
            return
        best, name, count = self.tried[0], self.comparison.criterion.upper(), self.mixture[1]
        both = (
            f"its {name} is {best.criterion:.1f} against {self.comparison.value(self.mixture):.1f}"
        )
        if best.jacobian:
            both += (
                f". That includes {best.jacobian:.1f}, the Jacobian that puts it on the response's "
                "own scale, which its own table will lack"
            )
        if not self.wins(best):
            kinds = ["curves", "interactions", *["a changing spread"] * (settings.random is None)]
            if any(each.settings.random != settings.random for each in self.tried):
                kinds.append("further random effects" if settings.random else "random effects")
            charged = f" It is charged {best.penalty:.1f} more, for the search." * (
                best.criterion < self.comparison.value(self.mixture)
            )
            finding = (
                f"The mixture was set against fewer experts with {', '.join(kinds)} "
                "and, if it is positive, the response's logarithm. None did better. The "
                f"nearest was {describe(best)}: {both}.{charged} {self.proviso}"
            )
            yield Caution("alternatives", finding.strip())
            return
        if best.gains_by_random_effects:
            cause = "the groups' own levels or slopes"
        else:
            cause = "a curve, an interaction or a changing spread"
        finding = (
            f"A simpler model fits better than this mixture of {count}, even after a charge for "
            f"the search that found it. It is {describe(best)}: {both}. The experts may describe "
            f"{cause}, and not subpopulations. {self.proviso}"
        )
        flags = {
            option: value
            for option, value in _described(best).items()
            if option != "formula"
            and value is not None
            and (option not in ("gate", "shared") or value != getattr(settings, option))
        }
        if "random" in flags:  # the user's own formula may have been what set the groups
            flags["groups"] = settings.groups
        # These were meant for the mixture, or for the response's own scale.
        outdated = [
            flag(name)
            for name in ("rival", "gate_reference", "min_scale", "spread", "shared")
            if name not in flags and getattr(settings, name) != getattr(best.settings, name)
        ]
        remedy = (
            f"Keep your other options{' but ' * bool(outdated)}{' and '.join(outdated)}, and run "
            f"{reporter.options(flags)} with the formula: {best.settings.formula}"
        )
        yield Caution("simpler_model", finding.strip(), remedy, explains=OF_FALSE_EXPERTS)

    def _on_random_effects(self) -> Iterator[Caution]:
        """Yield a caution that names the best further random effects, if they win."""
        further = [each for each in self.tried if each.gains_by_random_effects]
        if further and self.wins(best := further[0]):
            finding = (
                "The groups have levels or slopes of their own. The "
                f"{self.comparison.criterion.upper()} falls from "
                f"{self.comparison.value(self.mixture):.1f} to {best.criterion:.1f} under "
                f"{describe(best)}."
            )
            yield Caution("correlated_groups", finding, columns=(str(best.settings.random),))


def describe(alternative: Alternative) -> str:
    """Such as "one expert with t errors for y ~ ns(x, df = 3), and a spread in x"."""
    fitted, settings = alternative.fitted, alternative.settings
    experts = "one expert" if fitted.n_experts == 1 else f"{fitted.n_experts} experts"
    spread = f", and a spread in {settings.spread}" if settings.spread else ""
    return f"{experts} with {fitted.family.label} errors for {settings.whole_formula}{spread}"


def _described(alternative: Alternative) -> dict[str, Any]:
    described = {name: getattr(alternative.settings, name) for name in _COLUMNS}
    return described | {"experts": alternative.fitted.n_experts}
