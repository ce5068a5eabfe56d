"""The answer to a question that the paper does not ask: are a survey's subgroups a curve?"""

import pandas as pd

from spmoe.report.labels import counted, method_label


def subgroups_answer(alternatives: pd.DataFrame, synthetic: bool) -> str:
    """What a survey's alternatives.csv says, in a few sentences."""
    if alternatives.empty:
        return "There is no answer: no model with fewer experts could be fitted."
    best = alternatives.iloc[0]
    if pd.isna(best["mixture_criterion"]):
        return "There is no answer: the mixture is degenerate, so its BIC means nothing."
    found = (
        f"With {counted(best['mixture_experts'], 'expert')} and "
        f"{method_label(best['mixture_errors'])} errors, BIC is {best['mixture_criterion']:,.1f} "
        f"in the response's own units. The best model with fewer experts, and with curves, "
        f"interactions or a changing spread allowed, has {best['criterion']:,.1f}, and is charged "
        f"{best['penalty']:.1f} more for the search."
    )
    if synthetic:
        winner = "simpler model" if best["wins"] else "mixture"
        return f"On synthetic rows this proves nothing about the survey. {found} The {winner} wins."
    if best["wins"]:
        return (
            f"They may be. {found} It still wins. That is a reason to doubt the subgroups, and no "
            "proof: real ones can fit about as well as a curve."
        )
    return f"Not one of those that we tried. {found} The mixture wins, which rules out only those."
