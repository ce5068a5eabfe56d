"""The tone perception data of Cohen (1980), as distributed in the R package mixtools (GPL >= 2)."""

from pathlib import Path

import pandas as pd


def load_tone() -> pd.DataFrame:
    """The 150 tuning trials: the covariate `stretchratio` and the response `tuned`."""
    return pd.read_csv(Path(__file__).with_name("tone.csv"))
