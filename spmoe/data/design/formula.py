"""A model's formulas, and the columns and terms they stand for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from spmoe.data.design.algebra import DOT, Side, expand, variable
from spmoe.data.design.expressions import Expression, Term
from spmoe.data.design.syntax import Call, Constant, Name, Node, Operation, parse, walk, write
from spmoe.data.names import name_key

# Stands for the file's columns while they are still unknown.
_UNKNOWN = "<other columns>"


@dataclass(frozen=True)
class Terms:
    """A response, the experts' offsets, and the terms of each block without intercepts."""

    response: Expression
    offsets: list[Expression]
    experts: list[Term]
    gate: list[Term]
    spread: list[Term]
    shared: list[Term]  # some of `experts`
    random: list[Term]  # the slopes, if there are random effects

    @property
    def factors(self) -> list[Expression]:
        """The distinct factors of all terms."""
        terms = (*self.experts, *self.gate, *self.spread, *self.random)
        return list(dict.fromkeys(factor for term in terms for factor in term))

    @property
    def variables(self) -> list[Expression]:
        """Every expression that the model evaluates."""
        return [self.response, *self.factors, *self.offsets]


class ModelFormula:
    """A formula such as "y ~ x + C(group)", with any right-hand sides of other options.

    Attributes
    ----------
    columns : list of str
        The columns that the formulas name, including those they subtract.
    categorical, unused : list of str
        Those that serve only as categories, as in C(g) and g == "a", and those only subtracted.
    has_dot : bool
        Whether a formula uses "." for the file's other columns.
    """

    def __init__(
        self,
        formula: str,
        gate: str | None = None,
        spread: str | None = None,
        shared: str | None = None,
        random: str | None = None,
    ) -> None:
        self._response, self._experts = _sides(formula)
        given = {"gate": gate, "spread": spread, "shared": shared, "random": random}
        self._others = {
            name: _right_side(name, text) for name, text in given.items() if text is not None
        }
        self._named: dict[str, None] = {}
        sides = [self._experts, *self._others.values()]
        self.has_dot = any(node == DOT for side in sides for node in walk(side))

        # The first pass finds the names, for which the second lets "." stand too.
        self.terms([_UNKNOWN])
        self.columns = named = list(self._named)
        used = self.terms([_UNKNOWN, *named]).variables
        # Another spelling of a column that is used must be read as that one is.
        keys = {name_key(name) for each in used for name in each.columns}
        self.unused = [name for name in named if name_key(name) not in keys]
        as_text = {name for each in used for name in each.text_columns}
        as_stored = {name for each in used for name in {*each.columns} - {*each.text_columns}}
        self.categorical = [name for name in named if name in as_text - as_stored]

    def gate_columns(self, terms: Terms) -> set[str]:
        """The columns of a gate that was given and is not just the formula's."""
        given = terms.gate if "gate" in self._others else []
        return {name for term in given for factor in term for name in factor.columns}

    def terms(self, columns: Iterable[str], same: Mapping[str, str] | None = None) -> Terms:
        """The terms, with "." standing for the `columns` that the response does not use.

        `same` maps each further spelling of a column's name to the first.
        """
        spelling, known = same or {}, dict[tuple[object, ...], Expression]()

        def shared(node: Node, expression: Expression) -> Expression:
            key = (
                (spelling.get(part.name, part.name),) if isinstance(part, Name) else _head(part)
                for part in walk(node)
            )
            return known.setdefault(tuple(key), expression)

        def read(node: Node) -> Expression:
            if DOT in walk(node):
                raise ValueError(f"'.' cannot stand inside {write(node)}. Name the columns.")
            expression = variable(node)
            self._named.update(dict.fromkeys(expression.columns))
            return shared(node, expression)

        response = read(self._response)
        excluded = {spelling.get(name, name) for name in response.columns}
        others = [
            shared(Name(name), Expression(name, is_column=True))
            for name in (columns if self.has_dot else ())
            if spelling.get(name, name) not in excluded
        ]

        def side_of(node: Node) -> Side:
            side = expand(node, others, read)
            return _without_doubles(side) if DOT in walk(node) else side

        experts = side_of(self._experts)
        sides = {name: side_of(node) for name, node in self._others.items()}
        for name, side in sides.items():
            if side.offsets:
                raise ValueError(f"--{name} cannot have an offset. Put it in the experts' formula.")
        gate, spread = sides.get("gate", experts).terms, sides.get("spread", Side([], [])).terms
        common = (
            experts.terms
            if self._others.get("shared") == DOT
            else sides.get("shared", Side([], [])).terms
        )
        slopes = sides.get("random", Side([], [])).terms
        terms = Terms(response, experts.offsets, experts.terms, gate, spread, common, slopes)
        if response in (*terms.factors, *terms.offsets):
            raise ValueError(f"{response.text} is the response, so it cannot be a covariate.")
        return terms


def _sides(formula: str) -> tuple[Node, Node]:
    unqualified = formula.replace("survival::Surv(", "Surv(")
    tree = None if formula.strip()[-1:] in ("", "~") else parse(unqualified)
    if not (isinstance(tree, Operation) and tree.operator == "~" and len(tree.operands) == 2):
        raise ValueError(
            f'The formula {formula!r} needs a response and covariates, as in "y ~ x1 + x2".'
        )
    left, right = tree.operands
    for node in walk(left):
        if isinstance(node, Call) and node.function == "Surv":
            raise ValueError(_instead_of_surv(node, write(right)))
    if left == DOT or (isinstance(left, Operation) and left.operator in ("+", "~")):
        raise ValueError(
            f"{formula.rpartition('~')[0].strip()!r} is not a single response. "
            "Write a sum inside I(), as in I(a + b) ~ x."
        )
    return left, right


def _instead_of_surv(call: Call, covariates: str) -> str:
    """Spell out the options that mean what R's Surv(time, event) does."""
    keywords = dict(call.keywords)
    kind = keywords.pop("type", None)
    side = kind.value if isinstance(kind, Constant) else "right"
    given = [*call.arguments, *(keywords[k] for k in ("time", "time2", "event") if k in keywords)]
    if len(given) != 2 or side not in ("left", "right"):
        return (
            f"{write(call)} cannot be a response. Write the time alone, and say which rows are "
            "censored with --right-censored or --left-censored. Censoring to an interval and late "
            "entry are not supported."
        )
    time, event = map(write, given)
    is_column = isinstance(given[1], Name)
    censored = f"{event} == 0" if is_column else f"!({event})"
    return (
        f"Censoring is an option here, not part of the formula. In place of {write(call)}, use the "
        f"formula {f'log({time}) ~ {covariates}'!r} with --{side}-censored {censored!r}. Leave out "
        "log() to model the time itself."
        + f" If {event} is coded 1 and 2, the censored rows have {event} == 1."
        * is_column
    )


def _right_side(option: str, text: str) -> Node:
    side = text.strip().removeprefix("~")
    tree = parse(side) if side.strip() else None
    if tree is None or (isinstance(tree, Operation) and tree.operator == "~"):
        raise ValueError(f'--{option} takes only covariates, as in "x1 + x2", or 1 for none.')
    return tree


def _head(node: Node) -> object:
    """What tells a node from others, apart from the nodes below it."""
    if isinstance(node, Operation):
        return node.operator.replace("**", "^"), len(node.operands)
    if isinstance(node, Call):
        return node.function, len(node.arguments), *(key for key, _ in node.keywords)
    return node


def _without_doubles(side: Side) -> Side:
    """Keep ". + C(g)" from holding g a second time, which would add nothing."""
    alone = [term[0] for term in side.terms if len(term) == 1]
    marked = {each.column for each in alone if each.categorical}
    doubles = [(each,) for each in alone if each.is_column and each.column in marked]
    return Side([term for term in side.terms if term not in doubles], side.offsets)
