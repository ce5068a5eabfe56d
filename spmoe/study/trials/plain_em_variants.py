"""Plain EM with one constant changed at a time, for the Normal model, which it mostly explains."""

from itertools import product

import pandas as pd

from spmoe.study.config.settings import Config, merged, with_only
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.monte_carlo import with_both_amis
from spmoe.study.tidy import estimates_frame
from spmoe.study.trials.plain_em import fit_data_sets
from spmoe.study.trials.tone_trials import TONE_COLUMNS, plain_em_ends

METHOD = "normal"


def vary_plain_em(config: Config, workers: int = 1) -> dict[str, pd.DataFrame]:
    """The tables `simulation` and `tone`: as each one's plain_em.csv, with the changed constant."""
    n = config["simulation"]["selection_size"]
    config = merged(with_only(config, [METHOD]), {"simulation": {"sample_sizes": [n]}})
    replications = range(1, config["replications"] + 1)
    keys = [SeedKey(config["seed"], c, n, r) for c, r in product(config["cases"], replications)]
    simulation, tone = [], []
    for constant, settings in config["plain_em_variants"].items():
        for setting in settings:
            changed = merged(config, {"plain_em": {constant: setting}})
            label = {"constant": constant, "setting": setting}
            rows = fit_data_sets(changed, keys, workers)
            simulation.append(with_both_amis(rows, changed).assign(**label))
            tone.append(plain_em_ends(changed, workers).assign(**label))
    if not simulation:
        return {
            "simulation": estimates_frame([]).assign(constant="", setting=0),
            "tone": pd.DataFrame(columns=[*TONE_COLUMNS, "constant", "setting"]),
        }
    return {"simulation": pd.concat(simulation), "tone": pd.concat(tone)}
