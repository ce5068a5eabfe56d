"""The summary of a fit, as text and as HTML."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from itertools import zip_longest
from math import isnan
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe import escaping
from spmoe.inference.estimates import ParameterEstimates, Sampling
from spmoe.inference.shares import Shares
from spmoe.inference.wald import WaldTest, f_test, p_value_text, wald_test
from spmoe.model.arrays import Array
from spmoe.model.blocks import LINE
from spmoe.model.cautions import Caution, leading
from spmoe.model.layout import Layout

_WIDTH = 78
_CELL = 11


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Coefficients with their uncertainty, as `MixtureOfExperts.summary` returns them.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row per coefficient: `part` ("expert", "shared", "spread" or "gate"), `expert` (counted
        from 1, and 0 for a shared coefficient), `term`, `estimate`, `std_error`, `z` (a t
        statistic), `p_value`, `lower` and `upper`. NaN marks a value that the data or the method
        cannot give, and `notes` says why. After imputation each row also has its `df`, and its
        fraction of missing information, `fmi`.
    shares : pandas.DataFrame
        A row per `expert`: the `estimate` of its share of the population, or of the groups if there
        are any, with `std_error`, `lower` and `upper`.
    skewness : pandas.DataFrame
        A row per `expert`, with the columns of `frame` from `estimate` on; none if the errors are
        symmetric.
    covariance : ndarray of shape (m, m)
        Covariance of the estimates, in the order of the rows of `frame`. `held_covariance` is
        the same without NaN for coefficients that the data leave free: it holds them fixed.
    level : float
        Confidence level of `lower` and `upper`.
    method : {"observed information", "sandwich", "survey design", "bootstrap"}
    df : int or None
        The degrees of freedom of a survey design, or of a sandwich by group. Otherwise each expert
        has its rows less its coefficients.
    reference : int
        The expert, counted from 1, that the gate's log-odds are against.
    criteria : dict
        "aic", "bic", "icl", and "relative_entropy", which runs from 0 where the posterior tells
        the experts apart no better than a fair die to 1 where it is certain.
    classification : pandas.DataFrame
        The mean posterior of each expert (columns) by most probable expert (rows).
    random_effects : pandas.DataFrame
        For each `expert`, a `term` such as "sd(year)", "cor(Intercept, year)" or "sd(error)", with
        its `estimate`, `std_error`, `lower` and `upper`. Under t and NPMLE errors they are those of
        a group of typical scale. It is empty without random effects.
    n_failed : int
        Bootstrap resamples that were left out.
    notes : tuple of str
        Cautions about this fit. `cautions` holds the same, each with its `kind`.
    """

    level: float
    method: str
    df: int | None
    reference: int
    criteria: dict[str, float]
    classification: pd.DataFrame
    random_effects: pd.DataFrame
    n_failed: int
    cautions: tuple[Caution, ...]
    sampling: Sampling  # this and the next three are for use within spmoe
    estimates: ParameterEstimates
    share_estimates: Shares
    mean_row: Array  # of X, at which a spread is one
    _facts: dict[str, str]
    _experts: tuple[str, ...]
    _labels: Mapping[str, str]

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self._table[: self.layout.n_coefficients].copy()

    @cached_property
    def shares(self) -> pd.DataFrame:
        return self.share_estimates.table(self.level)

    @cached_property
    def skewness(self) -> pd.DataFrame:
        rows = self._table[self._table["part"] == "skewness"]
        return rows.drop(columns=["part", "term"]).reset_index(drop=True)

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        return self.estimates.shown_covariance[: len(self.frame), : len(self.frame)]

    @property
    def held_covariance(self) -> NDArray[np.float64]:
        return self.estimates.covariance[: len(self.frame), : len(self.frame)]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.cautions))

    @property
    def layout(self) -> Layout:
        """For use in spmoe."""
        return self.estimates.layout

    def odds_ratios(self) -> pd.DataFrame:
        """Return the gate as ratios of each expert's odds against `reference`, with intervals.

        The row of an intercept holds the odds themselves where all covariates are zero. A
        separated coefficient has no ratio, since its size is arbitrary.
        """
        is_gate = self.frame["part"] == "gate"
        gate = self.frame[is_gate].reset_index(drop=True)
        gate.loc[self.estimates.held[self.frame.index[is_gate]], "estimate"] = np.nan
        with np.errstate(over="ignore"):
            ratios = gate[["estimate", "lower", "upper"]].apply(np.exp)
        table = gate[["expert", "term"]].join(ratios).join(gate["p_value"])
        return table.rename(columns={"estimate": "odds_ratio"})

    def test_equal(self, terms: str | Sequence[str]) -> WaldTest:
        """Test that each of `terms`, such as a category's columns, is the same in all experts."""
        terms = (terms,) if isinstance(terms, str) else tuple(dict.fromkeys(terms))
        if len(self._experts) == 1:
            raise ValueError("With one expert there is nothing to compare. Fit two or more.")
        experts = self.frame[self.frame["part"] == "expert"]
        known = list(dict.fromkeys(experts["term"]))
        if not terms or not set(terms) <= set(known):
            raise ValueError(f"Cannot test {list(terms)}. The experts' terms are {known}.")
        chosen = experts[experts["term"].isin(terms)]
        if chosen["std_error"].isna().any():
            raise ValueError(f"Cannot test {list(terms)} without standard errors. See the notes.")
        differences = np.kron(np.diff(np.eye(len(self._experts)), axis=0), np.eye(len(terms)))
        values, covariance = self.estimates.values, self.estimates.covariance
        contrasts = differences @ np.eye(len(values))[chosen.index]
        if (joint_test := self.estimates.joint_test) is not None:
            statistic, denominator_df = joint_test(contrasts)
            return f_test(terms, statistic, len(contrasts), denominator_df)
        return wald_test(terms, contrasts @ values, contrasts @ covariance @ contrasts.T, self.df)

    def __repr__(self) -> str:
        blocks = list(self._blocks())
        term_width = max(12, *(_columns(row[0]) + 1 for *_, rows in blocks for row in rows))
        width = max(_WIDTH, *(term_width + _CELL * (len(header) - 1) for _, header, _ in blocks))

        def line(cells: list[str]) -> str:
            padding = " " * (term_width - _columns(cells[0]))
            return cells[0] + padding + "".join(c.rjust(_CELL) for c in cells[1:])

        half = (width - 4) // 2
        facts = [f"{name}:{value:>{half - len(name) - 1}}" for name, value in self._facts.items()]
        middle = (len(facts) + 1) // 2
        lines = []
        for caution in leading(self.cautions):
            lines += [*_wrapped(f"Warning: {caution}", width), ""]
        lines += ["Mixture-of-experts regression".center(width), "=" * width]
        lines += [
            f"{a}    {b}" for a, b in zip_longest(facts[:middle], facts[middle:], fillvalue="")
        ]
        for title, header, rows in blocks:
            lines += ["=" * width, *textwrap.wrap(title, width), line(header), "-" * width]
            lines += map(line, rows)
        lines.append("=" * width)
        for number, note in enumerate(self._footnotes(), 1):
            lines += _wrapped(f"[{number}] {note}", width)
        return "\n".join(text.rstrip() for text in lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment, with all names escaped."""
        parts = ['<div class="spmoe-summary">']
        parts += [
            f'<p class="warning" role="alert"><strong>Warning:</strong> {escape(str(caution))}</p>'
            for caution in leading(self.cautions)
        ]
        parts.append("<dl>")
        parts += [
            f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>"
            for name, value in self._facts.items()
        ]
        parts.append("</dl>")
        for title, headings, rows in self._blocks():
            header = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in headings)
            parts.append(f"<p><strong>{escape(title)}</strong></p>")
            parts.append(f"<div><table><thead><tr>{header}</tr></thead><tbody>")
            for term, *cells in rows:
                numbers = "".join(f"<td>{cell}</td>" for cell in cells)
                parts.append(f'<tr><th scope="row">{escape(term)}</th>{numbers}</tr>')
            parts.append("</tbody></table></div>")
        if footnotes := self._footnotes():
            parts += ["<ol>", *(f"<li>{escape(note)}</li>" for note in footnotes), "</ol>"]
        return "\n".join([*parts, "</div>"])

    def _repr_html_(self) -> str:
        return self.as_html()

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self.estimates.table(self.level)

    def _footnotes(self) -> list[str]:
        return [str(caution) for caution in self.cautions if not caution.leading]

    def _header(self) -> list[str]:
        tail = (1 - self.level) / 2
        limits, pooled = [f"[{tail:.6g}", f"{1 - tail:.6g}]"], ["fmi"] * ("fmi" in self.frame)
        return ["term", "coef", "std err", "t", "P>|t|", *limits, *pooled]

    def _blocks(self) -> Iterator[tuple[str, list[str], list[list[str]]]]:
        """Yield the title, the header and the rows of each table."""
        header = self._header()
        tables: dict[str, list[list[str]]] = {}
        for (block, k, term), row in zip(
            self.layout.reported, self._table.itertuples(), strict=True
        ):
            title = (block.title or LINE.title).format(
                expert=k + 1, reference=self.reference, description=self._experts[k]
            )
            name = escaping.terminal(self.labelled(term)) if block.title else f"({term})"
            tables.setdefault(title, []).append([name, *_cells(row)][: len(header)])
        yield from ((title, header, rows) for title, rows in tables.items())
        for expert, own in self.random_effects.groupby("expert"):
            typical = ", in a group of typical scale" * (self._facts["Errors"] != "normal")
            rows = [
                [escaping.terminal(term), *map(_number, numbers)]
                for _, term, *numbers in own.itertuples(index=False)
            ]
            headings = ["term", "estimate", "std err", *header[5:7]]
            yield f"Random effects of expert {expert}{typical}", headings, rows
        if len(self._experts) > 1:
            names = [f"expert {k}" for k in self.classification.columns]
            rows = [
                [name, *map(_share, means)]
                for name, means in zip(names, self.classification.to_numpy(), strict=True)
            ]
            yield "Mean posterior probability, by assigned expert", ["assigned to", *names], rows

    def labelled(self, term: str) -> str:
        """The term with its value label, if it has one. For use in spmoe."""
        return f"{term} ({self._labels[term]})" if term in self._labels else term


def _cells(row: Any) -> list[str]:
    """The numbers of a parameter's row, as they are printed."""
    return [
        _number(row.estimate),
        _number(row.std_error),
        _number(row.z, 3),
        p_value_text(row.p_value),
        _number(row.lower),
        _number(row.upper),
        _share(getattr(row, "fmi", np.nan), 2),
    ]


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(
        escaping.terminal(text), width, subsequent_indent="    ", break_on_hyphens=False
    )


def _share(value: float, decimals: int = 3) -> str:
    return "-" if isnan(value) else f"{value:.{decimals}f}"


def _number(value: float, decimals: int = 4) -> str:
    if isnan(value):
        return "-"
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:.{decimals}f}"
    return f"{value:.2e}"


def _columns(text: str) -> int:
    """The width of `text` on a terminal."""
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text if not combining(c))
