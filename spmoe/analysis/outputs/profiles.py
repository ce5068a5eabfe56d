"""The design as one variable runs over its range, for plots that must follow every term in it."""

import numpy as np

from spmoe.analysis.inputs.sample import Sample
from spmoe.data.design.categories import holds_numbers
from spmoe.plots.regression import Profile

_GRID_POINTS = 120
_AVERAGED_ROWS = 200


def variables_in(sample: Sample, columns: list[str]) -> list[str]:
    """The table's columns that these design columns are made from."""
    coding = sample.data.coding
    factors = (coding.factors[text] for column in columns for text, _ in coding.columns[column])
    return list(dict.fromkeys(name for factor in factors for name in factor.expression.columns))


def is_continuous(sample: Sample, variable: str) -> bool:
    data = sample.data
    numeric = variable not in data.coding.categories and holds_numbers(data.rows[variable])
    return numeric and data.rows[variable].nunique() > 2


def profile_of(sample: Sample, variable: str, columns: list[str]) -> Profile:
    """At each value, the mean design of the rows were they all to have it.

    `columns` are those of the block that is drawn.
    """
    data = sample.data
    of_rows = data.rows[variable].to_numpy(float)
    # Quantiles are values that the formula is known to take, and are dense where the rows are.
    grid = np.unique(np.quantile(of_rows, np.linspace(0, 1, _GRID_POINTS), method="nearest"))
    for values in (np.union1d(grid, np.linspace(grid[0], grid[-1], _GRID_POINTS)), grid):
        averaged = np.linspace(0, len(of_rows) - 1, min(len(of_rows), _AVERAGED_ROWS)).astype(int)
        table = data.rows.iloc[np.tile(averaged, len(values))].reset_index(drop=True)
        table[variable] = np.repeat(values, len(averaged))
        try:
            X = data.coding.design(table).to_numpy().reshape(len(values), len(averaged), -1)
        except ValueError:  # between the recorded values, or with another row's covariates
            continue
        adjusted = variables_in(sample, columns) != [variable]
        return Profile(variable, of_rows, values, X.mean(axis=1), adjusted)
    raise ValueError(
        f"The formula has no value for some rows at other values of {variable!r}, so the fit "
        "cannot be drawn against it. Choose another feature."
    )
