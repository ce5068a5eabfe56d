"""Invented people in the layout of a KNHANES file, for use when the real file is absent.

Nothing here is estimated from the survey or taken from the paper.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from spmoe.files import atomic_path

_COLUMN_LABELS: dict[str, str | None] = {
    "ID": "개인 아이디",
    "year": "조사연도",
    "region": "17개 시도",
    "sex": "성별",
    "age": "만나이",
    "ho_incm": "소득 4분위수(가구)",
    "edu": "교육수준 재분류 코드",
    "wt_tot": "건강설문-검진-영양조사 가중치",
    "DC_etc": "기타 질환명",
    "HE_ht": "신장",
    "HE_BMI": "체질량지수",
    "HE_glu": "공복혈당",
    "HE_chol": "총콜레스테롤",
    "N_EN": "에너지 섭취량(kcal)",
    "N_WATER": "수분 섭취량(g)",
    "N_PROT": "단백질 섭취량(g)",
    "N_FAT": "지방 섭취량(g)",
    "N_NA": "나트륨 섭취량(mg)",
    "HEI": "식생활평가지수",
}
_VALUE_LABELS: dict[str, dict[float, str]] = {
    "sex": {1: "남자", 2: "여자"},
    "ho_incm": {1: "하", 2: "중하", 3: "중상", 4: "상"},
    "edu": {1: "초졸 이하", 2: "중졸", 3: "고졸", 4: "대졸 이상"},
}
_TIME_STAMP_OFFSET = 92
_ADULT_AGE = 19
_CHILD_SHARE = 0.04
# Variables that go missing together, as when someone skips one part of the survey.
_MISSING_SHARES = {
    ("N_EN", "N_WATER", "N_PROT", "N_FAT", "N_NA", "HEI"): 0.02,
    ("HE_glu", "HE_chol"): 0.02,
    ("HE_ht", "HE_BMI"): 0.008,
    ("edu",): 0.015,
    ("ho_incm",): 0.005,
}


def synthetic_survey(n_rows: int, seed: int) -> pd.DataFrame:
    """Draw `n_rows` people, of whom about a tenth are children or have missing values."""
    if n_rows < 1:
        raise ValueError(f"A synthetic survey needs at least one row, not {n_rows}.")
    rng = np.random.default_rng(seed)
    people = _draw_people(n_rows, rng)
    people = people.assign(**_draw_examination(people, rng), **_draw_diet(people, rng))
    people["HEI"] = _draw_eating_index(people, rng).where(people["age"] >= _ADULT_AGE)
    for columns, share in _MISSING_SHARES.items():
        people.loc[rng.random(n_rows) < share, list(columns)] = np.nan
    return people[list(_COLUMN_LABELS)]


def write_synthetic_survey(path: str | Path, n_rows: int, seed: int) -> None:
    """Write `synthetic_survey(n_rows, seed)` as an SPSS file with Korean labels."""
    import pyreadstat

    people = synthetic_survey(n_rows, seed)
    with atomic_path(Path(path)) as temporary:
        pyreadstat.write_sav(
            people,
            str(temporary),
            file_label="Synthetic data, not KNHANES",
            column_labels=_COLUMN_LABELS,
            variable_value_labels=_VALUE_LABELS,
        )
        # The writer stamps the header with the time, which would make each run's file differ.
        with temporary.open("rb+") as file:
            file.seek(_TIME_STAMP_OFFSET)
            file.write(b"01 Jan 7000:00:00")


def _draw_people(n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    # The survey reports everyone over 80 as 80.
    adult_age = np.minimum(_ADULT_AGE + 68 * rng.beta(1.5, 1.4, n_rows), 80)
    is_child = rng.random(n_rows) < _CHILD_SHARE
    age = np.floor(np.where(is_child, rng.uniform(1, _ADULT_AGE, n_rows), adult_age))
    status = rng.normal(size=n_rows) - np.maximum(age - 50, 0) / 18
    schooling = 1.0 + np.digitize(status + rng.normal(0, 0.6, n_rows), [-1.7, -1.1, 0.0])
    return pd.DataFrame(
        {
            "ID": [f"S{number:08d}" for number in range(1, n_rows + 1)],
            "year": 2021.0,
            "region": rng.integers(1, 18, n_rows).astype(float),
            "sex": 1.0 + (rng.random(n_rows) < 0.56),
            "age": age,
            "ho_incm": 1.0 + np.digitize(status + rng.normal(0, 1, n_rows), [-1.7, -0.6, 0.4]),
            "edu": np.where(is_child, 1.0 + (age > 15), schooling),
            "wt_tot": rng.lognormal(8.8, 0.6, n_rows).round(2),
            "DC_etc": rng.choice(
                ["", "비염", "위염", "허리 디스크"], n_rows, p=[0.85, *[0.05] * 3]
            ),
        }
    )


def _draw_examination(people: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.Series]:
    n_rows, male, decades = len(people), people["sex"] == 1, (people["age"] - 50) / 10
    growth = np.minimum(0.45 + people["age"] / 30, 1)
    bmi = 23.4 * np.exp(0.04 * male + 0.006 * decades + rng.normal(0, 0.14, n_rows))
    glucose = 80 + 17 * np.exp(0.12 * decades + 0.04 * (bmi - 24) + rng.normal(0, 0.55, n_rows))
    cholesterol = 196 * np.exp(-0.03 * male - 0.01 * decades**2 + rng.normal(0, 0.19, n_rows))
    return {
        "HE_ht": (growth * (158 + 13 * male - 1.5 * decades + rng.normal(0, 5.5, n_rows))).round(1),
        "HE_BMI": bmi.round(2),
        "HE_glu": glucose.round(),
        "HE_chol": cholesterol.round(),
    }


def _draw_diet(people: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.Series]:
    n_rows, male, decades = len(people), people["sex"] == 1, (people["age"] - 50) / 10
    energy = 1500 * np.exp(0.3 * male - 0.03 * decades + rng.normal(0, 0.34, n_rows))

    def intake(per_kcal: float, per_decade: float, spread: float) -> pd.Series:
        factor = np.exp(per_decade * decades + rng.normal(0, spread, n_rows))
        return (per_kcal * energy * factor).round(2)

    return {
        "N_EN": energy.round(2),
        "N_WATER": intake(0.55, 0.0, 0.38),
        "N_PROT": intake(0.037, -0.02, 0.22),
        "N_FAT": intake(0.024, -0.11, 0.33),
        "N_NA": intake(1.7, 0.01, 0.35),
    }


def _draw_eating_index(people: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """Two experts with t errors: light eaters gain from more food, hearty eaters lose by fat."""
    n_rows, female = len(people), people["sex"] == 2
    income, education = people["ho_incm"] - 2.5, people["edu"] - 3
    age, bmi = (people["age"] - 53) / 17, (people["HE_BMI"] - 24) / 3.5
    energy, water = (people["N_EN"] - 1800) / 700, (people["N_WATER"] - 1050) / 600
    protein, fat = (people["N_PROT"] - 68) / 32, (people["N_FAT"] - 46) / 27
    sodium = (people["N_NA"] - 3250) / 1750

    is_light = rng.random(n_rows) < expit(-0.9 - 2.2 * energy - 0.8 * age - 0.5 * female)
    light = 53 + 3 * female + 3 * age + 1.2 * income + 5 * energy + 6 * protein + 2 * fat - sodium
    hearty = 69 + female + 4 * age + 1.5 * education - 0.8 * bmi + 3 * water - 4 * fat - 2 * sodium
    errors = rng.standard_t(5, n_rows) * np.where(is_light, 5.0, 5.5)
    return (light.where(is_light, hearty) + errors).clip(0, 100).round(2)
