"""Trying users' files before any job starts, so that a mistake in one costs no time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from spmoe.study.competitors.fits import fit_competitor
from spmoe.study.competitors.messages import FailedFitError
from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.session import end_sessions
from spmoe.study.config.settings import Config
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generators import new_rows, training_set

# A mistake in the file fails on every data set. A merely fragile method passes one of these.
_TRIAL_DATA_SETS = 3
_MOST_TRIAL_ROWS = 200


@contextmanager
def _rehearsal() -> Iterator[None]:
    end_sessions()  # Loading the files is part of the trial.
    try:
        yield
    except OSError as error:
        raise ValueError(str(error)) from None
    finally:
        end_sessions()


def check_generators(config: Config, cases: Iterable[str]) -> list[str]:
    """Raise ValueError unless each case can be drawn at each size. Returns what to warn of."""
    with _rehearsal():
        return list(dict.fromkeys(text for case in cases for text in _draw_once(config, case)))


def _draw_once(config: Config, case: str) -> Iterator[str]:
    name = Program.of_case(config, case).name
    keys = [SeedKey(config["seed"], case, n, 1) for n in config["simulation"]["sample_sizes"]]
    drawn = [training_set(config, key) for key in keys]
    if len({data.n_experts for data in drawn}) > 1:
        raise ValueError(f"The generator {name} must give the case {case!r} one number of experts.")
    if not np.array_equal(training_set(config, keys[0]).sample.y, drawn[0].sample.y):
        raise ValueError(
            f"The generator {name} draws other data each time for the same seed, so its study "
            "could not be repeated. Take every random number from `seed`."
        )
    if drawn[0].remark:
        yield f"The generator {name}: {drawn[0].remark}"
    if new_rows(config, keys[0], drawn[0]) is None:
        yield f"The generator {name} draws new coefficients each time, so no prediction is scored."


def check_competitor(config: Config, name: str) -> list[str]:
    """Raise ValueError unless the competitor fits a trial data set. Returns what to warn of."""
    case, n = next(iter(config["cases"])), min(config["simulation"]["sample_sizes"])
    n = n if "draw" in config["cases"][case] else min(n, _MOST_TRIAL_ROWS)
    failures = []
    with _rehearsal():
        for trial in range(_TRIAL_DATA_SETS):
            key = SeedKey(config["seed"], case, n, -trial)
            data = training_set(config, key)
            X, y, _ = data.sample
            try:
                fit = fit_competitor(
                    Program.of(config, name), X, y, data.n_experts, key.integer("starts")
                )
            except FailedFitError as error:
                failures.append(error)
            else:
                return [f"The competitor {name}: {fit.remark}"] if fit.remark else []
    raise ValueError(
        f"The competitor {name} fails on trial data sets of {n} rows, with n_experts = "
        f"{data.n_experts}. {failures[0]}"
    )
