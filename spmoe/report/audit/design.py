"""Which of a run's cases have the paper's design. The audit compares no others."""

from functools import cache

from spmoe.study.config.loading import load_config
from spmoe.study.config.settings import Config, case_errors, is_drawn

# What the paper fixes. The other keys are sizes, or are our readings of what it leaves open.
_DESIGN = ("covariate_sd", "gate_coefficients", "expert_coefficients", "test_errors", "experts")


@cache
def _paper() -> Config:
    return load_config()


def left_out_cases(config: Config) -> dict[str, str]:
    """Each case that is not the paper's, with the reason."""
    paper, reasons = _paper(), {}
    simulation = config["simulation"] | {"experts": sorted(config["simulation"]["experts"])}
    changed = [key for key in _DESIGN if simulation[key] != paper["simulation"][key]]
    for case in config["cases"]:
        if is_drawn(config, case):
            reasons[case] = "drawn by a generator"
        elif case not in paper["cases"]:
            reasons[case] = "not in the paper"
        elif changed:
            reasons[case] = f"simulation.{changed[0]} is not the paper's"
        elif case_errors(config, case) != case_errors(paper, case):
            reasons[case] = "other errors than the paper's"
    return reasons
