"""Why a value differs: what a computation shows, kept apart from what we only suspect."""

from dataclasses import dataclass

UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Cause:
    """A finding about one differing value.

    Attributes
    ----------
    cause : str
        A phrase that values with the same cause share, or "unexplained".
    evidence : str
        What was computed for this value.
    pattern : str
        For an unexplained value, a phrase that similar differences share.
    conjecture : str
        What may lie behind it. Nothing in this run shows it.
    """

    cause: str = UNEXPLAINED
    evidence: str = ""
    pattern: str = ""
    conjecture: str = ""
