"""A case's data sets with their true coefficients, from the paper's model or a user's `draw`."""

from typing import NamedTuple

import numpy as np

from spmoe.study.competitors.messages import Answer, FailedFitError
from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.session import SEED_LIMIT, kept_session
from spmoe.study.config.settings import Config, is_drawn
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.generate import SimulatedData, draw_test, draw_training


class DataSet(NamedTuple):
    """Rows, and the config's `simulation` with the coefficients that they were drawn from."""

    sample: SimulatedData
    simulation: Config
    remark: str = ""  # on unknown keys

    @property
    def n_experts(self) -> int:
        return len(self.simulation["expert_coefficients"])


def training_set(config: Config, key: SeedKey) -> DataSet:
    """The data set that every method is fitted to in this replication."""
    if is_drawn(config, key.case):
        return _drawn(config, key, key.n, "training")
    return DataSet(draw_training(config, key), config["simulation"])


def new_rows(config: Config, key: SeedKey, training: DataSet) -> SimulatedData | None:
    """The replication's test rows. A generator that drew other coefficients for them has none."""
    simulation = config["simulation"]
    if not is_drawn(config, key.case):
        return draw_test(config, key) if key.n == simulation["selection_size"] else None
    test = _drawn(config, key, simulation["test_size"], "test")
    return test.sample if test.simulation == training.simulation else None


def _drawn(config: Config, key: SeedKey, n: int, purpose: str) -> DataSet:
    program, seed = Program.of_case(config, key.case), key.integer(purpose) % SEED_LIMIT
    session, place = kept_session(program), ""
    try:
        answer = session.call([str(n), str(seed)], program.arguments)
        place = f" (draw, in {session.place})"  # An error of its own names its line.
        sample, truth = _checked(answer, n, first_label=1 if program.is_in_r else 0)
    except FailedFitError as error:
        # Not a failed fit: to skip a data set would change the design.
        raise ValueError(
            f"The generator {program.name} fails for the case {key.case!r}, with n = {n} and "
            f"seed = {seed}. {error}{place}"
        ) from None
    return DataSet(sample, config["simulation"] | truth, answer.remark)


def _checked(answer: Answer, n: int, first_label: int) -> tuple[SimulatedData, Config]:
    given = answer.required("X")
    p = max(given.shape[-1], 1) if given.ndim > 1 else 1
    X, y = answer.array("X", (n, p)), answer.array("y", (n,))
    if n > 1 and (X == 1).all(axis=0).any():
        raise FailedFitError("X has a column of ones. Leave it out: every fit adds an intercept.")
    given = answer.required("expert_coefficients")
    n_experts = max(len(given), 1) if given.ndim > 1 else 1
    experts = answer.array("expert_coefficients", (n_experts, 1 + p))
    gate = answer.array("gate_coefficients", (n_experts - 1, 1 + p))
    labels = answer.array("labels", (n,)) - first_label
    if not np.isin(labels, range(n_experts)).all():
        last = first_label + n_experts - 1
        raise FailedFitError(f"labels must be whole numbers from {first_label} to {last}.")
    truth = {"expert_coefficients": experts.tolist(), "gate_coefficients": gate.tolist()}
    return SimulatedData(X, y, labels.astype(int)), truth
