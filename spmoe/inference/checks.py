"""Checks of the arguments that the inference methods share."""

from numbers import Integral, Real

MIN_RESAMPLES = 10
MAX_RESAMPLES = 1_000_000


def check_level(level: float) -> float:
    """Return a confidence level as a float, or raise ValueError."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(
            f"level must lie strictly between 0 and 1, not {level!r}. Use 0.95 for 95%."
        )
    return float(level)


def check_resamples(n_bootstrap: int) -> int:
    """Return a number of resamples as an int, or raise ValueError."""
    if not isinstance(n_bootstrap, Integral) or not MIN_RESAMPLES <= n_bootstrap <= MAX_RESAMPLES:
        raise ValueError(
            f"n_bootstrap must be a whole number from {MIN_RESAMPLES} to {MAX_RESAMPLES:,}, "
            f"not {n_bootstrap!r}. A few hundred is usual."
        )
    return int(n_bootstrap)
