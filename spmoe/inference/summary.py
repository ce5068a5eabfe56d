"""The summary of a fit, as text and as HTML."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from math import isnan
from unicodedata import combining, east_asian_width

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmoe.model.cautions import Caution

_WIDTH = 78
_CELL = 11


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Coefficients with their uncertainty, as `MixtureOfExperts.summary` returns them.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row per coefficient: `part` ("expert" or "gate"), `expert` (counted from 1), `term`,
        `estimate`, `std_error`, `z`, `p_value`, `lower` and `upper`. NaN marks a value that the
        method cannot give, and `notes` says why.
    covariance : ndarray of shape (m, m)
        Covariance of the estimates, in the order of the rows of `frame`.
    level : float
        Confidence level of `lower` and `upper`.
    method : {"observed information", "bootstrap", "none"}
    n_failed : int
        Bootstrap resamples that were left out.
    notes : tuple of str
        Cautions about this fit. `cautions` holds the same, each with its `kind`.
    """

    frame: pd.DataFrame
    covariance: NDArray[np.float64]
    level: float
    method: str
    n_failed: int
    cautions: tuple[Caution, ...]
    _facts: dict[str, str]
    _experts: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.cautions))

    def __repr__(self) -> str:
        header = self._header()
        blocks = list(self._blocks())
        term_width = max(12, *(_columns(row[0]) + 1 for _, rows in blocks for row in rows))
        width = max(_WIDTH, term_width + _CELL * (len(header) - 1))

        def line(cells: list[str]) -> str:
            padding = " " * (term_width - _columns(cells[0]))
            return cells[0] + padding + "".join(c.rjust(_CELL) for c in cells[1:])

        half = (width - 4) // 2
        facts = [f"{name}:{value:>{half - len(name) - 1}}" for name, value in self._facts.items()]
        middle = (len(facts) + 1) // 2
        lines = ["Mixture-of-experts regression".center(width), "=" * width]
        lines += [
            f"{a}    {b}" for a, b in zip_longest(facts[:middle], facts[middle:], fillvalue="")
        ]
        for title, rows in blocks:
            lines += ["=" * width, *textwrap.wrap(title, width), line(header), "-" * width]
            lines += map(line, rows)
        lines.append("=" * width)
        for number, note in enumerate(self.notes, 1):
            lines += textwrap.wrap(
                f"[{number}] {note}", width, subsequent_indent="    ", break_on_hyphens=False
            )
        return "\n".join(text.rstrip() for text in lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment, with all names escaped."""
        parts = ['<div class="spmoe-summary">', "<dl>"]
        parts += [
            f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>"
            for name, value in self._facts.items()
        ]
        parts.append("</dl>")
        header = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in self._header())
        for title, rows in self._blocks():
            parts.append(f"<p><strong>{escape(title)}</strong></p>")
            parts.append(f"<div><table><thead><tr>{header}</tr></thead><tbody>")
            for term, *cells in rows:
                numbers = "".join(f"<td>{cell}</td>" for cell in cells)
                parts.append(f'<tr><th scope="row">{escape(term)}</th>{numbers}</tr>')
            parts.append("</tbody></table></div>")
        if self.notes:
            parts += ["<ol>", *(f"<li>{escape(note)}</li>" for note in self.notes), "</ol>"]
        return "\n".join([*parts, "</div>"])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _header(self) -> list[str]:
        if self.method == "none":
            return ["term", "coef"]
        tail = (1 - self.level) / 2
        return ["term", "coef", "std err", "z", "P>|z|", f"[{tail:.6g}", f"{1 - tail:.6g}]"]

    def _blocks(self) -> Iterator[tuple[str, list[list[str]]]]:
        n_cells = len(self._header())
        for (part, k), block in self.frame.groupby(["part", "expert"], sort=False):
            if part == "expert":
                title = f"Expert {k}: {self._experts[k - 1]}"
            else:
                title = f"Gate: log-odds of expert {k} against expert {len(self._experts)}"
            rows = [
                [
                    _printable(row.term),
                    _number(row.estimate),
                    _number(row.std_error),
                    _number(row.z, 3),
                    "-" if isnan(row.p_value) else f"{row.p_value:.3f}",
                    _number(row.lower),
                    _number(row.upper),
                ][:n_cells]
                for row in block.itertuples()
            ]
            yield title, rows


def _number(value: float, decimals: int = 4) -> str:
    if isnan(value):
        return "-"
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:.{decimals}f}"
    return f"{value:.2e}"


def _columns(text: str) -> int:
    """The width of `text` on a terminal."""
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text if not combining(c))


def _printable(name: str) -> str:
    """Show control characters in a column's name, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
