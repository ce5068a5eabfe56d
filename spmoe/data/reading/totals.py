"""Finding the rows of totals that a spreadsheet has under its data."""

import re

import numpy as np
import pandas as pd

_LABEL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|합계|총계|평균):?", re.I)
_FEWEST_ROWS = 4
_ROUNDING = 5e-3


def without_totals(table: pd.DataFrame, cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop last rows that add up or average the others. `cells` holds the unused columns too."""
    labels: dict[int, str] = {}
    for row in table.index[: _FEWEST_ROWS - 1 : -1][:3]:
        label = _label(cells, row)
        if label is None:
            break
        labels[row] = label
    numbers = table.select_dtypes(float)
    if not labels:
        if len(table) <= _FEWEST_ROWS or not _is_bare_sum(numbers):
            return table
        labels[table.index[-1]] = ""

    above = numbers.iloc[: -len(labels)]
    for row, label in reversed(labels.items()):
        if np.isclose(numbers.loc[row], [above.sum(), above.mean()], _ROUNDING, 0).any():
            notes.append(f"Left out row {row}, which sums up the rows above it.")
            table = table.drop(index=row)
        else:
            notes.append(f"Row {row} says {label!r} but was read as data (see --skip-row).")
    return table


def _label(cells: pd.DataFrame, row: int) -> str | None:
    for column, cell in cells.loc[row].items():
        is_label = isinstance(cell, str) and _LABEL.fullmatch(cell.strip())
        if is_label and (cells[column] == cell).sum() == 1:
            return cell.strip()
    return None


def _is_bare_sum(numbers: pd.DataFrame) -> bool:
    """Without a label, only an exact match in every column is beyond chance."""
    last, above = numbers.iloc[-1], numbers.iloc[:-1]
    # A few rows settle it for nearly every table.
    telling = all((last.abs() > rows.abs().max()).sum() >= 2 for rows in (above.head(1000), above))
    return telling and bool((np.isclose(last, above.sum(), 1e-6, 0) | last.isna()).all())
