"""The options of `spmoe fit`, each declared once.

The command's flags, their help and the checks all follow from the fields of `FitSettings`.
`spmoe.fit` repeats the names and defaults in its typed signature, and a test keeps it in step.
"""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from spmoe.analysis.options import value_kinds as kinds
from spmoe.data.design.formula import ModelFormula
from spmoe.data.design.random_term import RandomTerm, split_random_term
from spmoe.inference.checks import MAX_RESAMPLES, MIN_RESAMPLES
from spmoe.inference.covariance.survey import LONELY_PSU
from spmoe.model.choice import CRITERIA
from spmoe.model.families import FAMILIES
from spmoe.model.options import GATE_PENALTIES, MAX_STARTS, Options
from spmoe.model.selection import AUTO_FAMILIES, AUTO_WITH_RANDOM_EFFECTS, family_names


@dataclass(frozen=True)
class Declaration:
    """All that is known of an option, but for its name and its default."""

    kind: kinds.Kind
    help: str
    short: str | None = None  # a one-letter flag
    shown_default: str | None = None  # what `--help` says in place of the default's value
    command_default: str | None = None  # where the command's default is not Python's
    role: str | None = None  # its heading among the printout's lines about the data
    model: str | None = None  # the field of the model's `Options` that it sets


def _option(default: Any, kind: kinds.Kind, help: str, **more: str) -> Any:
    return field(default=default, metadata={"declaration": Declaration(kind, help, **more)})


@dataclass(frozen=True)
class FitSettings:
    """What an analyst asks of a fit, apart from how to read the file. None means the default."""

    formula: str = _option(
        MISSING, kinds.Text(), "The model, such as 'y ~ x1 + C(group)'.", short="-f"
    )
    gate: str | None = _option(
        None,
        kinds.TermsText("TERMS"),
        "The gate's covariates, or 1 for constant proportions.",
        shown_default="the formula's, or with --groups those that are constant within groups",
        role="Gate",
    )
    spread: str | None = _option(
        None,
        kinds.TermsText("TERMS"),
        "Terms in which the logarithm of each expert's scale is linear.",
        role="Spread",
    )
    shared: str | None = _option(
        None,
        kinds.TermsText("TERMS"),
        "Terms of the formula that have one coefficient for all experts.",
        role="Shared",
    )
    subset: str | None = _option(
        None,
        kinds.Text("EXPR"),
        "Fit only the rows where this holds. The others stay in a survey's design.",
        role="Subset",
    )
    weights: str | None = _option(
        None, kinds.ColumnName(), "A column that counts repeated rows.", role="Weights"
    )
    survey_weights: str | None = _option(
        None, kinds.ColumnName(), "Sampling weights, on any scale.", role="Survey weights"
    )
    strata: str | None = _option(None, kinds.ColumnName(), "A survey's strata.", role="Strata")
    psu: str | None = _option(
        None, kinds.ColumnName(), "A survey's primary sampling units, or clusters.", role="PSUs"
    )
    lonely_psu: str = _option(
        "fail", kinds.Choice(LONELY_PSU), "How to treat a stratum with one PSU."
    )
    left_censored: str | None = _option(
        None,
        kinds.Text("EXPR"),
        "Where this 0/1 column or comparison holds, the response's column is at most the "
        "value recorded.",
        role="Left-censored where",
    )
    right_censored: str | None = _option(
        None,
        kinds.Text("EXPR"),
        "Likewise, where it is at least that.",
        role="Right-censored where",
    )
    groups: str | None = _option(
        None, kinds.ColumnName(), "All rows of a group come from one expert.", role="Groups"
    )
    random: str | None = _option(
        None,
        kinds.TermsText("TERMS"),
        "Random effects of the groups: 1 for an intercept, or terms for slopes too. The formula's "
        "(1 + x | id) sets this and --groups.",
        role="Random effects",
    )
    experts: Sequence[int] = _option(
        (1, 2, 3),
        kinds.ExpertCounts(),
        "The numbers of experts to compare: 2, 1-4 or 2,3,5.",
        short="-k",
        shown_default="1-3",
    )
    errors: str = _option(
        "auto",
        kinds.Families(),
        f"The error family, or several to compare, as in t,skew-t: {', '.join(FAMILIES)}. "
        f"'auto' compares {' with '.join(AUTO_FAMILIES)}, or with random effects "
        f"{', '.join(AUTO_WITH_RANDOM_EFFECTS)}.",
    )
    criterion: str = _option(
        "bic",
        kinds.Choice(CRITERIA),
        "What chooses among the fits. The ICL is BIC plus the entropy of the classification, "
        "where flexmix and mclust add twice the entropy.",
    )
    alternatives: bool = _option(
        True, kinds.Switch(), "Set a chosen mixture against fewer experts with richer terms."
    )
    gate_penalty: str | None = _option(
        None,
        kinds.Choice(("none", *GATE_PENALTIES)),
        "'firth' reduces the gate's bias and keeps it finite under separation.",
        shown_default="none",
        model="gate_penalty",
    )
    starts: int | str = _option(
        Options.n_init,
        kinds.Count(most=MAX_STARTS, auto=True),
        "Starts per model. 'auto' searches until the best optimum is confirmed.",
        model="n_init",
    )
    max_iter: int | None = _option(
        None,
        kinds.Count(),
        "Iterations per start.",
        shown_default=str(Options.max_iter),
        model="max_iter",
    )
    min_scale: float | str = _option(
        Options.min_scale,
        kinds.PositiveOrAuto("S"),
        "The lower bound on error scales, in the response's units.",
        model="min_scale",
    )
    impute: int | None = _option(
        None,
        kinds.Count(least=2, most=1000),
        "Keep the rows that lack covariates, and pool this many imputations, such as 20.",
    )
    impute_with: Sequence[str] | None = _option(
        None, kinds.ColumnNames(), "Further columns that inform the imputations, as in a,b."
    )
    rival: int | None = _option(
        None,
        kinds.Count(),
        "Report the Nth rival optimum, as a run without this flag lists them, and not the best.",
    )
    robust: bool | None = _option(
        None,
        kinds.Switch(),
        "Use sandwich standard errors, or the observed information. The sandwich is the default "
        "with Laplace errors, and with --groups but no --random, where it allows for correlation "
        "within them.",
    )
    bootstrap: int | None = _option(
        None,
        kinds.Count(least=MIN_RESAMPLES, most=MAX_RESAMPLES),
        "Take standard errors and intervals from N resamples.",
    )
    level: float = _option(0.95, kinds.Level("P"), "The confidence level.")
    gate_reference: int | None = _option(
        None,
        kinds.Count("EXPERT"),
        "The expert that the gate's log-odds are against.",
        shown_default="the last",
    )
    odds_ratios: bool = _option(False, kinds.Switch(), "Add the gate as odds ratios.")
    equality_tests: bool = _option(
        False, kinds.Switch(), "Add tests that each term is the same in all experts."
    )
    marginal_effects: bool = _option(
        False, kinds.Switch(), "Add average marginal effects on the mean."
    )
    original_scale: bool = _option(
        False,
        kinds.Switch(),
        "Give the marginal effects in the response's own units, as after log(y).",
    )
    seed: int = _option(
        0, kinds.Count("S", least=0), "The seed of the starts and resamples.", model="random_state"
    )
    jobs: int | str = _option(
        1,
        kinds.Cores(),
        "Cores to use, or -1 for all. 'auto' uses all if the work is large enough to gain. "
        "The numbers do not depend on it.",
        short="-j",
        command_default="auto",
    )

    def __post_init__(self) -> None:
        for name, declaration in DECLARATIONS.items():
            value = _unwrapped(getattr(self, name))
            if value is None and DEFAULTS[name] is not MISSING:
                value = DEFAULTS[name]
            if value is not None or DEFAULTS[name] is MISSING:
                value = declaration.kind.checked(flag(name), value)
            object.__setattr__(self, name, value)
        self._take_random_term()
        self._refuse_conflicts()

    @property
    def survey_columns(self) -> list[str]:
        """The columns that describe a complex sample. Without any, the rows are a simple one."""
        return [name for name in (self.survey_weights, self.strata, self.psu) if name is not None]

    @property
    def model_formula(self) -> ModelFormula:
        return ModelFormula(self.formula, self.gate, self.spread, self.shared, self.random)

    @property
    def whole_formula(self) -> str:
        """The formula with its random effects."""
        if self.random is None or self.groups is None:
            return self.formula
        return str(RandomTerm(self.formula, self.random, self.groups))

    @property
    def families(self) -> list[str]:
        return family_names(self.errors, random_effects=self.random is not None)

    @property
    def obstacles_to_random_effects(self) -> list[str]:
        """The flags in use that random effects cannot be combined with."""
        names = "spread", "left_censored", "right_censored", "impute"
        return [flag(name) for name in names if getattr(self, name) is not None]

    @property
    def for_model(self) -> dict[str, Any]:
        """The options that pass to the model, under its names for them."""
        return {
            declaration.model: getattr(self, name)
            for name, declaration in DECLARATIONS.items()
            if declaration.model is not None and getattr(self, name) is not None
        }

    @property
    def record(self) -> dict[str, Any]:
        """The options that decide the numbers."""
        return {name: value for name, value in vars(self).items() if name != "jobs"}

    def _take_random_term(self) -> None:
        """Let the formula's (1 + x | id) set the options that it stands for."""
        if (term := split_random_term(self.formula)) is None:
            return
        if self.random is not None:
            raise ValueError("The formula has random effects already. Leave out --random.")
        if self.groups not in (None, term.groups):
            raise ValueError(
                f"The formula's random effects are of {term.groups!r}, but --groups is "
                f"{self.groups!r}. Nested or crossed groups are not supported: keep one."
            )
        for name, value in term._asdict().items():
            object.__setattr__(self, name, value)

    def _refuse_conflicts(self) -> None:
        if self.random is not None and self.groups is None:
            raise ValueError("--random gives groups effects of their own, so it needs --groups.")
        if self.random is not None and (obstacles := self.obstacles_to_random_effects):
            raise ValueError(
                f"Random effects cannot be combined with {obstacles[0]}. Leave one out: --groups "
                "alone still gives standard errors that allow for correlation within groups."
            )
        if self.weights is not None and self.survey_columns:
            raise ValueError(
                "--weights counts repeated rows, and cannot be combined with --survey-weights, "
                "--strata or --psu. Give a survey's weights as --survey-weights alone."
            )
        if self.lonely_psu != "fail" and self.strata is None:
            raise ValueError("--lonely-psu settles strata with one PSU, so it needs --strata.")
        if self.robust and self.bootstrap:
            raise ValueError("--robust and --bootstrap each give standard errors. Choose one.")
        if self.impute_with and not self.impute:
            raise ValueError("--impute-with informs imputations, so it needs --impute, such as 20.")
        if self.impute and self.rival:
            raise ValueError(
                "--rival cannot be combined with --impute, whose values are drawn under the chosen "
                "optimum. Compare the rivals on the complete rows, without --impute."
            )
        if self.original_scale and not self.marginal_effects:
            raise ValueError(
                "--original-scale applies to --marginal-effects, so add that. For predictions, "
                "give it when you predict."
            )
        if (self.gate_reference or 0) > max(self.experts):
            raise ValueError(
                f"--gate-reference is {self.gate_reference}, but --experts allows at most "
                f"{max(self.experts)}. Experts are counted from 1, largest first."
            )


DECLARATIONS: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(FitSettings)
}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(FitSettings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _unwrapped(value: Any) -> Any:
    """A NumPy scalar as Python's own, which a model file can hold."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
