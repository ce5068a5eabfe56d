"""Other ways to fit the tone data, which the audit tries against the paper's Tables 4 and 5."""

from dataclasses import replace
from functools import partial
from itertools import chain, product

import numpy as np
import pandas as pd

from spmoe.model.fitted import Fitted
from spmoe.model.fitting import refit
from spmoe.model.observations import Observations
from spmoe.study.config.settings import Config, paper_methods
from spmoe.study.models import describe_fit, fit_model, packed
from spmoe.study.real_data.tone import tone_data_sets, tone_rows
from spmoe.study.running.parallel import parallel_map
from spmoe.study.seeds import seed_from
from spmoe.study.simulation.metrics import coefficients
from spmoe.study.simulation.monte_carlo import Record
from spmoe.study.trials.plain_em import DiscardedError, plain_fitter_of

_KEY = ["data", "method", "experts"]
_FIT = ["log_likelihood", "n_parameters", "bic", "icl", "proportions", "expert_coefficients"]
TONE_COLUMNS = [*_KEY, "start", "discarded", *_FIT, "clusters"]
_BOUND_COLUMNS = [*_KEY, "min_scale", *_FIT, "second_min_scale"]


def try_tone(config: Config, workers: int = 1) -> dict[str, pd.DataFrame]:
    """`plain_em` has a row for each random start, and `scale_bounds` for each choice of bounds."""
    sets = _data_sets(config)
    bounds = config["tone"]["scale_bounds"] if "npmle" in config["methods"] else []
    bounded = parallel_map(partial(_bounded, config, sets), product(sets, bounds), workers)
    return {
        "plain_em": plain_em_ends(config, workers),
        "scale_bounds": pd.DataFrame(chain(*bounded), columns=_BOUND_COLUMNS),
    }


def plain_em_ends(config: Config, workers: int = 1) -> pd.DataFrame:
    sets = _data_sets(config)
    starts = product(sets, range(1, config["tone"]["plain_em_starts"] + 1))
    ends = parallel_map(partial(_plain_em, config, sets), starts, workers)
    return pd.DataFrame(chain(*ends), columns=TONE_COLUMNS)


def _data_sets(config: Config) -> dict[str, Observations]:
    return {name: tone_rows(d) for name, d in tone_data_sets(config["tone"]["outliers"]).items()}


def _plain_em(config: Config, sets: dict[str, Observations], task: tuple[str, int]) -> list[Record]:
    data, start = task
    fit = plain_fitter_of(config, seed_from(config["seed"], data, start), sets[data])
    records = []
    for method, n_experts in product(paper_methods(config), sorted(config["tone"]["experts"])):
        record = {"data": data, "method": method, "experts": n_experts, "start": start}
        try:
            model = fit(method, n_experts)
        except DiscardedError:
            records.append(record | {"discarded": True})
            continue
        record |= _described(config, model, sets[data]) | {"discarded": False}
        if n_experts == config["tone"]["reported_experts"][data][method]:
            record["clusters"] = packed([model.posterior(sets[data]).argmax(axis=1) + 1])
        records.append(record)
    return records


def _bounded(
    config: Config, sets: dict[str, Observations], task: tuple[str, float]
) -> list[Record]:
    """Fits under one bound. Of two experts, the smaller is also given each lower bound."""
    data, bound = task
    rows, seed, records = sets[data], seed_from(config["seed"], data), []
    for n_experts in sorted(config["tone"]["experts"]):
        model = fit_model(config, "npmle", n_experts, seed, rows, min_scale=bound)
        key = {"data": data, "method": "npmle", "experts": n_experts, "min_scale": bound}
        records.append(key | _described(config, model, rows))
        for second in config["tone"]["scale_bounds"]:
            if n_experts == 2 and second < bound:
                freed = refit(replace(model, min_scales=np.array([bound, second])), rows)
                records.append(key | _described(config, freed, rows) | {"second_min_scale": second})
    return records


def _described(config: Config, model: Fitted, rows: Observations) -> Record:
    return describe_fit(config, model, model.posterior(rows)) | {
        "proportions": packed([model.proportions]),
        "expert_coefficients": packed(coefficients(model)[1]),
    }
