"""The questions that only the authors can answer, each with the values that it would settle."""

from typing import NamedTuple

import pandas as pd

from spmoe.report.audit.agreement import DIFFERS, NOT_RUN
from spmoe.report.audit.stored_run import PAPER_SURVEY, PAPER_SURVEY_ROWS


class Question(NamedTuple):
    text: str
    cells: pd.DataFrame


def questions(cells: pd.DataFrame) -> list[Question]:
    """Each differing value goes to the first question that bears on it."""
    tone = cells["table"].isin(["4", "5", "text"])
    bearing = {
        "What lower bound was put on NPMLE's scales, and how were its support points counted in "
        "BIC and ICL?": tone & (cells["method"] == "npmle"),
        "How were t's degrees of freedom estimated, and within what range?": (
            tone & (cells["method"] == "t")
        ),
        "Were the clusters matched before the label changes were counted?": cells["table"]
        == "text",
        "Was the gate bounded or penalized when a data set was separated?": cells["table"] == "1",
        "Which normalization of AMI was used?": cells["quantity"] == "ami",
        f"Which KNHANES files and exclusions give the {PAPER_SURVEY_ROWS:,} rows?": (
            cells["data"] == PAPER_SURVEY
        ),
        "How was each fit started, from how many starts, and what was done when one failed or an "
        "expert emptied?": cells["table"].notna(),
    }
    unchecked = (cells["verdict"] == NOT_RUN) & (cells["data"] == PAPER_SURVEY)
    waiting, found = (cells["verdict"] == DIFFERS) | unchecked, []
    for text, bears in bearing.items():
        if (waiting & bears).any():
            found.append(Question(text, cells[waiting & bears]))
        waiting &= ~bears
    return sorted(found, key=lambda question: -(question.cells["verdict"] == DIFFERS).sum())
