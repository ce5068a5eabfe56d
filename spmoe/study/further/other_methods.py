"""Methods that the paper does not run, on its data sets: flexmix, and our other error families."""

import time
from collections.abc import Sequence

import pandas as pd

from spmoe.study.competitors.fits import CompetitorFit
from spmoe.study.competitors.messages import FailedFitError
from spmoe.study.competitors.programs import with_checksums
from spmoe.study.config.settings import Config, merged, true_experts
from spmoe.study.further.replications import Row, chosen_cases, collect, seed_keys
from spmoe.study.running.source import workflow_root
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import draw_training
from spmoe.study.simulation.rehearsal import check_competitor
from spmoe.study.simulation.replication import fit_replication, study_procedure
from spmoe.study.trials.plain_em import plain_fitter_of

FLEXMIX, FLEXMIX_DEFAULTS, PLAIN_EM = "flexmix (5 starts)", "flexmix (defaults)", "Plain EM"

_FILES = {FLEXMIX: "flexmix.R", FLEXMIX_DEFAULTS: "flexmix_defaults.R"}
_TIMED_REPLICATIONS = 2


def with_flexmix(config: Config) -> Config:
    """`config` with the two examples in R as its only competitors."""
    files = {name: str(workflow_root() / "examples" / file) for name, file in _FILES.items()}
    return with_checksums(config | {"competitors": files})


def check_flexmix(config: Config) -> None:
    """Raise ValueError unless R and flexmix are installed."""
    try:
        check_competitor(with_flexmix(config), FLEXMIX_DEFAULTS)
    except ValueError as error:
        raise ValueError(
            f"The target other_methods needs R with flexmix: Debian's r-cran-flexmix, or "
            f"conda-forge's r-flexmix. {error}"
        ) from None


def families(config: Config, workers: int) -> pd.DataFrame:
    """The rows of a block of replications, for each family and with the skewed cases added."""
    settings = config["other_methods"]
    skewed = {name: {"errors": e} for name, e in settings["skewed_cases"].items() if e is not None}
    keys = _keys(
        config, [*chosen_cases(config, "other_methods"), *skewed], settings["replications"]
    )
    changed = merged(config, {"cases": skewed, "methods": settings["methods"]})
    return collect(fit_replication, changed, keys, workers)


def flexmix(config: Config, workers: int) -> pd.DataFrame:
    """The rows of a block of replications, for Normal experts fitted in four ways."""
    count = max(config["other_methods"]["flexmix_replications"].values())
    keys = _keys(config, chosen_cases(config, "other_methods"), count)
    return collect(_fit_normal_experts, with_flexmix(config), keys, workers)


def times(config: Config, workers: int) -> pd.DataFrame:
    """The CPU seconds of each method's fit with the true K, made alone."""
    keys = _keys(config, chosen_cases(config, "other_methods"), _TIMED_REPLICATIONS)
    return collect(_time_fits, with_flexmix(config), keys, workers)


def _keys(config: Config, cases: Sequence[str], count: int) -> list[SeedKey]:
    return seed_keys(config, cases, [(config["simulation"]["selection_size"], count)])


def _fit_normal_experts(config: Config, key: SeedKey) -> list[Row]:
    counts = config["other_methods"]["flexmix_replications"]
    rows = fit_replication(config, key, ["normal"])
    if key.replication <= counts["five_starts"]:
        rows += fit_replication(config, key, [FLEXMIX])
    if key.replication <= counts["defaults"]:
        rows += fit_replication(config, key, [FLEXMIX_DEFAULTS])
        plain = fit_replication(config, key, ["normal"], procedure=plain_fitter_of)
        rows += [row | {"method": PLAIN_EM} for row in plain]
    return rows


def _time_fits(config: Config, key: SeedKey) -> list[Row]:
    observed, rows = draw_training(config, key).rows, []
    for method in (*config["other_methods"]["methods"], *_FILES):
        try:
            for _ in range(2):  # the first may wait for the compiler
                # A new procedure for each, so that no fit reuses another's search.
                fit = study_procedure(config, key.integer("starts"), observed)
                started = time.process_time()
                model = fit(method, true_experts(config))
        except FailedFitError:
            continue  # The other parts count failures.
        ours = time.process_time() - started
        seconds = model.seconds if isinstance(model, CompetitorFit) else ours
        rows.append(key._asdict() | {"method": method, "seconds": seconds})
    return rows
