import numpy as np
import pandas as pd
import pytest

from spmoe.study.real_data.survey_preparation import design_labels, load_survey, survey_design
from spmoe.study.real_data.synthetic_survey import synthetic_survey, write_synthetic_survey

N_ROWS, SEED = 600, 3
SPEC = {
    "response": {"column": "HEI", "label": "Healthy Eating Index"},
    "covariates": [
        {
            "name": "female",
            "column": "sex",
            "label": "Gender",
            "levels": [
                {"code": 1, "name": "male", "label": "Male"},
                {"code": 2, "name": "female", "label": "Female"},
            ],
        },
        {
            "name": "income",
            "column": "ho_incm",
            "label": "Income",
            "levels": [{"code": i, "name": f"income{i}", "label": f"Q{i}"} for i in (4, 1, 2, 3)],
        },
        {"name": "age", "column": "age", "label": "Age"},
        {"name": "glucose", "column": "HE_glu", "label": "Glucose"},
        {"name": "energy", "column": "N_EN", "label": "Energy"},
    ],
    "missing_column_hint": "Use the full release.",
}


@pytest.fixture(scope="module")
def people():
    return synthetic_survey(N_ROWS, SEED)


@pytest.fixture
def load(tmp_path):
    def load(frame):
        frame.to_csv(tmp_path / "survey.csv", index=False)
        return load_survey([tmp_path / "survey.csv"], SPEC)

    return load


def test_spss_and_both_csv_forms_give_identical_designs(tmp_path, people):
    paths = [tmp_path / name for name in ("all.sav", "cp949.csv", "utf8.csv")]
    write_synthetic_survey(paths[0], N_ROWS, SEED)
    korean = people.to_csv(index=False).encode("cp949")
    # Fixed-width exports cut text inside a character.
    paths[1].write_bytes(korean.replace("위염".encode("cp949"), "위염".encode("cp949")[:3]))
    people.rename(columns=str.swapcase).to_csv(paths[2], index=False)

    (X, y), *others = (survey_design(load_survey([path], SPEC).rows, SPEC) for path in paths)
    assert len(X) > 500
    for other_X, other_y in others:
        pd.testing.assert_frame_equal(other_X, X, check_exact=True)
        pd.testing.assert_series_equal(other_y, y, check_exact=True)


def test_files_are_stacked_and_losses_add_up(tmp_path, people):
    paths = [tmp_path / "first.csv", tmp_path / "second.parquet"]
    people[:200].to_csv(paths[0], index=False)
    people[200:].to_parquet(paths[1])
    survey = load_survey(paths, SPEC)
    complete = people.dropna(subset=["HEI", "sex", "ho_incm", "age", "HE_glu", "N_EN"])

    assert list(survey.rows["response"]) == list(complete["HEI"])
    assert list(survey.attrition["rows_left"][:2]) == [200, N_ROWS]
    assert survey.attrition["rows_lost"][2] == people["HEI"].isna().sum()
    assert survey.attrition["rows_lost"].sum() == N_ROWS - len(complete)


def test_design_uses_the_first_level_as_reference(load, people):
    complete = people.dropna()
    X, y = survey_design(load(complete).rows, SPEC)
    assert list(X) == list(design_labels(SPEC))
    assert list(X)[:4] == ["female", "income1", "income2", "income3"]
    assert design_labels(SPEC)["income2"] == "Income (Q2)"
    np.testing.assert_array_equal(X["income2"], complete["ho_incm"] == 2)
    np.testing.assert_allclose([y.mean(), y.std(), X["age"].std()], [0, 1, 1], atol=1e-12)


def test_a_test_fold_is_scaled_like_its_training_fold(load, people):
    rows = load(people).rows
    train, test = rows[:300], rows[300:]
    _, y = survey_design(test, SPEC, scaled_like=train)
    np.testing.assert_allclose(
        y * train["response"].std() + train["response"].mean(), test["response"]
    )


def test_rows_survive_a_csv_round_trip(load, people, tmp_path):
    rows = load(people).rows
    rows.to_csv(tmp_path / "rows.csv", index=False)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "rows.csv"), rows)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop(columns="HEI"), "'HEI'.*download the file again. Use the full release"),
        (lambda p: p.drop(columns="age"), "no column 'age'.*Use the full release"),
        (lambda p: p.replace({"sex": {2.0: 9.0}}), "'sex' has the code '9'"),
        (lambda p: p.assign(age="old"), "'age' holds text"),
        (lambda p: p.assign(HE_glu=np.nan), "No complete rows.*'HE_glu'"),
    ],
)
def test_mistakes_name_their_cause(load, people, change, message):
    with pytest.raises(ValueError, match=message):
        load(change(people))


def test_a_missing_path_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        load_survey([tmp_path / "absent.sav"], SPEC)


def test_synthetic_survey_repeats_and_loses_about_a_tenth():
    people = synthetic_survey(2000, 1)
    pd.testing.assert_frame_equal(people, synthetic_survey(2000, 1))
    assert 0.85 < len(people.dropna()) / 2000 < 0.95
    assert people.loc[people["age"] < 19, "HEI"].isna().all()
    assert people["N_EN"].corr(people["N_PROT"]) > 0.7
