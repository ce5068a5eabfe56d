"""A small fit on each path through the compiled code. To add a path, add an entry to `PATHS`."""

from typing import NamedTuple

import numpy as np

from spmoe import MixtureOfExperts
from spmoe.model.families import FAMILIES
from spmoe.model.kernels.linear_algebra import BLOCK
from spmoe.model.kernels.state import MANY_ROWS
from spmoe.model.search import constants
from tests.plain_ecm import draw


class CompiledPath(NamedTuple):
    options: dict  # of the estimator
    n: int = 151
    censored: bool = False
    grouped: bool = False
    quasi_newton: bool = False
    parts: int = 1

    def fit(self, monkeypatch):
        monkeypatch.setattr(constants, "QUASI_NEWTON_WORK", 0 if self.quasi_newton else np.inf)
        monkeypatch.setattr(constants, "ROWS_PER_PART", self.n // self.parts)
        # Six covariates reach both the unrolled loops over variables and their remainders.
        X, y, labels = draw(0, self.n, n_experts=3, n_covariates=6)
        rows, options = {}, {"n_init": 8, "max_iter": 40, "random_state": 0} | self.options
        if self.censored:
            limited = np.clip(y, *np.quantile(y, [0.15, 0.85]))
            y, rows["censoring"] = limited, np.sign(y - limited)
        if self.grouped:
            rows["groups"] = labels + 3 * (np.arange(self.n) // 12)
            options["gate_features"] = []  # which would have to be constant in a group
        return MixtureOfExperts(3, **options).fit(X, y, **rows)


_MANY = MANY_ROWS + 3  # which the number of parts does not divide
_SPREAD = {"spread_features": [0, 3]}
PATHS = {
    "default search": CompiledPath({"n_init": "auto"}),
    "several blocks": CompiledPath({"n_init": 1}, 2 * BLOCK + 3, quasi_newton=True),
    "firth": CompiledPath({"gate_penalty": "firth"}),
    "firth with a spread": CompiledPath({"gate_penalty": "firth"} | _SPREAD),
    "shared": CompiledPath({"errors": "skew-t", "shared_features": [1, 4]} | _SPREAD, grouped=True),
    "random effects": CompiledPath({"random_features": [0, 3]}, grouped=True),
    "random intercepts": CompiledPath(
        {"random_features": [], "shared_features": [1], "gate_penalty": "firth"}, grouped=True
    ),
}
for name in FAMILIES:
    if FAMILIES[name].of_groups is not None:
        random = {"errors": name, "random_features": [0]}
        PATHS[f"{name} with a random slope"] = CompiledPath(random, grouped=True)
    options, few_starts = {"errors": name}, {"errors": name, "n_init": 1, "n_jobs": 2}
    PATHS |= {
        name: CompiledPath(options),
        f"{name} censored": CompiledPath(options, censored=True),
        f"{name} grouped": CompiledPath(options, grouped=True),
        f"{name} quasi-Newton": CompiledPath(options, quasi_newton=True),
        f"{name} with a spread": CompiledPath(few_starts | _SPREAD, _MANY, censored=True, parts=4),
        f"{name} in parts": CompiledPath(few_starts, _MANY, censored=True, parts=4),
        f"{name} quasi-Newton in parts": CompiledPath(
            few_starts, _MANY, quasi_newton=True, parts=4
        ),
    }
