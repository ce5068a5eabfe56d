"""The questions that only the authors can answer, each with the values that it would settle."""

from typing import NamedTuple

import pandas as pd

from spmoe.report.audit.agreement import DIFFERS, NOT_RUN
from spmoe.report.audit.causes import UNEXPLAINED
from spmoe.report.audit.simulation_causes import ONE_EXPERT, SELECTS_ONE
from spmoe.report.audit.stored_run import PAPER_SURVEY, PAPER_SURVEY_ROWS


class Question(NamedTuple):
    text: str
    cells: pd.DataFrame


def questions(cells: pd.DataFrame) -> list[Question]:
    """Each value that is still open goes to the first question that bears on it."""
    tone, survey = cells["table"].isin(["4", "5", "text"]), cells["data"] == PAPER_SURVEY
    one_expert = (cells["cause"] == ONE_EXPERT) | (cells["pattern"] == SELECTS_ONE)
    bearing = {
        "What lower bound was put on NPMLE's scales, and how were its support points counted in "
        "BIC and ICL?": tone & (cells["method"] == "npmle"),
        "Where one expert was selected, had the fits with two and three failed, and what was "
        "recorded for them?": one_expert,
        "Was the gate bounded or penalized when a data set was separated?": cells["table"] == "1",
        f"Which KNHANES files and exclusions give the {PAPER_SURVEY_ROWS:,} rows?": survey,
        "How was each fit started, and from how many starts?": cells["table"].notna(),
    }
    unchecked = (cells["verdict"] == NOT_RUN) & survey
    waiting, found = (cells["cause"] == UNEXPLAINED) | one_expert | unchecked, []
    for text, bears in bearing.items():
        if (waiting & bears).any():
            found.append(Question(text, cells[waiting & bears]))
        waiting &= ~bears
    return sorted(found, key=lambda question: -(question.cells["verdict"] == DIFFERS).sum())
