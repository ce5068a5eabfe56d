"""What a column is taken to hold, in files and in frames."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from spmoe.data.reading.table import read_columns, read_table

TYPED_WRITERS = {
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
}
WRITERS = TYPED_WRITERS | {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.fixture
def stored(tmp_path):
    def stored(kind, **columns):
        frame = pd.DataFrame(columns).assign(other=1.5)
        if kind == "pandas":
            return frame
        if kind == "arrow":
            return pa.Table.from_pandas(frame)
        WRITERS[kind](frame, tmp_path / f"table.{kind}")
        return tmp_path / f"table.{kind}"

    return stored


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def notes(table):
    return " ".join(table.attrs["notes"])


EVERY_KIND = [*WRITERS, "pandas", "arrow"]
TYPED_KINDS = [*TYPED_WRITERS, "pandas", "arrow"]


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize(
    "codes",
    [
        ["250.1", "250.10", "V58.6"],
        ["250.1", "250.10", "401.9"],
        ["01", "1", "001"],
        ["1E3", "1000", "2"],
        ["9007199254740993", "9007199254740992", "1"],
    ],
)
def test_codes_that_are_equal_as_numbers_stay_apart(stored, kind, codes):
    assert cells(read_columns(stored(kind, code=codes), categorical=["code"])["code"]) == codes


def test_whole_numbers_are_one_category_however_a_program_wrote_them(stored):
    table = read_columns(
        stored("csv", g=["1", "1.0", "2", "-99.0"]), categorical=["g"], missing=-99
    )
    assert cells(table["g"]) == [1, 1, 2, None]


@pytest.mark.parametrize("kind", ["parquet", "pandas", "arrow"])
def test_long_integers_stay_exact_as_codes(stored, kind):
    source = stored(kind, code=pd.array([2**53, 2**53 + 1, None], dtype="Int64"))
    table = read_columns(source, categorical=["code"])
    assert cells(table["code"]) == ["9007199254740992", "9007199254740993", None]


def test_new_rows_keep_the_spelling_of_codes_and_a_level_that_looks_missing(stored):
    path = stored("csv", icd=["250.10", "250.10"], area=["NA", "null"], dose=["0,5", "2"])
    levels = {"icd": ["250.1", "250.10"], "area": ["EU", "NA"], "dose": ["0.5", "2"]}
    table = read_columns(path, categorical=levels)
    assert [cells(table[name]) for name in levels] == [["250.10"] * 2, ["NA", None], [0.5, 2]]


@pytest.mark.parametrize("kind", TYPED_KINDS)
def test_declared_text_is_text(stored, kind):
    table = read_columns(stored(kind, site=["101", "007", ""], area=["NA", "EU", "EU"]))
    assert cells(table["site"]) == ["101", "007", None]
    assert cells(table["area"]) == ["NA", "EU", "EU"]
    assert "'site' holds numbers stored as text" in notes(table)
    assert "--missing 'NA'" in notes(table)


@pytest.mark.parametrize("kind", TYPED_WRITERS)
def test_a_response_that_a_file_stores_as_text_is_still_read(stored, kind):
    table = read_columns(stored(kind, y=["1.5", "NA", "2"]), numeric=["y"])
    assert cells(table["y"]) == [1.5, None, 2]


def test_placeholders_for_a_new_response_count_as_missing(stored):
    table = read_columns(stored("csv", y=["1.5", "tbd"]), columns=[], optional=["y"], numeric=["y"])
    assert cells(table["y"]) == [1.5, None]
    assert "'tbd' (first in row 3)" in notes(table)


@pytest.mark.parametrize("kind", ["parquet", "pandas", "arrow"])
@pytest.mark.parametrize("order", [["low", "mid", "high"], [10, 20, 30]])
def test_categories_keep_their_declared_order(stored, kind, order):
    source = stored(kind, g=pd.Categorical([order[2], None, order[0], order[1]], order))
    column = read_columns(source)["g"]
    labels = list(map(str, order))
    assert list(column.cat.categories) == labels
    assert cells(column) == [labels[2], None, labels[0], labels[1]]


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize(
    "doses",
    [["5%", "10%"], ["0", "5 mg", "10 mg"], ["$5", "$1,000"], ["EUR 5", "EUR 9"], ["20 kg/m2"] * 2],
)
def test_numbers_with_a_unit_get_a_note_unless_marked_as_categories(stored, kind, doses):
    source = stored(kind, dose=doses)
    assert "'dose' holds numbers with a unit" in notes(read_columns(source))
    assert notes(read_columns(source, categorical=["dose"])) == ""


def test_ordinary_categories_get_no_note(stored):
    assert notes(read_columns(stored("csv", age=["18-24", "25-34", "65+"], g=[*"abc"]))) == ""


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_missing_id_is_not_the_text_nan(stored, kind):
    source = stored(kind, number=[7.0, None], text=["a", None])
    table = read_columns(source, verbatim=["number", "text"])
    assert all(cells(table[name])[1] in (None, "") for name in ("number", "text"))


def test_frames_follow_each_columns_type_and_keep_their_index():
    frame = pd.DataFrame(
        {
            2020: pd.array([1, None, 3], dtype="Int8"),
            "flag": pd.array([True, None, False], dtype="boolean"),
            "money": [decimal.Decimal("1.5"), None, decimal.Decimal(2)],
            "bytes": [b"a", None, "é".encode()],
            "sparse": pd.arrays.SparseArray([0.0, np.nan, 2.0]),
            "arrow": pd.array(["1", None, "2"], dtype=pd.ArrowDtype(pa.string())),
            "band": pd.cut([1, 99, 12], [0, 5, 20]),
            "day": pd.to_datetime(["2024-03-01", None, "2024-03-02"]),
        },
        index=["b", "a", "b"],
    )
    before = frame.copy()
    table = read_columns(frame, missing=3)
    assert list(table.index) == ["b", "a", "b"]
    assert {name: cells(column) for name, column in table.items()} == {
        "2020": [1, None, None],
        "flag": ["TRUE", None, "FALSE"],
        "money": [1.5, None, 2],
        "bytes": ["a", None, "é"],
        "sparse": [0, None, 2],
        "arrow": ["1", None, "2"],
        "band": ["(0, 5]", None, "(5, 20]"],
        "day": ["2024-03-01", None, "2024-03-02"],
    }
    assert "'day' holds dates" in notes(table)
    pd.testing.assert_frame_equal(frame, before)


def test_arrow_chunks_with_different_dictionaries():
    chunks = [pa.array(part).dictionary_encode() for part in (["b", "a"], ["c", None, "b"])]
    column = read_columns(pa.table({"g": pa.chunked_array(chunks)}))["g"]
    assert cells(column) == ["b", "a", "c", None, "b"]


def test_polars_frames_and_files(tmp_path):
    pl = pytest.importorskip("polars")
    words = ["mid", None, "high", "low"]
    frame = pl.DataFrame(
        {
            "n": [1, None, 2, 3],
            "text": words,
            "enum": pl.Series(words, dtype=pl.Enum(["low", "mid", "high"])),
            "unordered": pl.Series(words, dtype=pl.Categorical),
        }
    )
    frame.write_parquet(tmp_path / "table.parquet")
    for source in (frame, frame.lazy(), tmp_path / "table.parquet"):
        table = read_columns(source)
        assert cells(table["n"]) == [1, None, 2, 3]
        assert all(cells(table[name]) == words for name in ("text", "enum", "unordered"))
        assert list(table["enum"].cat.categories) == ["low", "mid", "high"]
        assert table["unordered"].dtype == table["text"].dtype


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.DataFrame({"x": [1, np.inf]}, index=[*"ab"]), {}, "row b of column 'x' is infinite"),
        (pd.DataFrame({"x": [1, 2, "n.d."]}), {}, "row 2 is the text 'n.d.'"),
        (pd.DataFrame({"x": [[1], [2]]}), {}, "neither real numbers nor text"),
        (pd.DataFrame({"x": [1j, 2]}), {}, "neither real numbers nor text"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), {}, "each called 'x'"),
        (pd.DataFrame({("a", "b"): [1]}), {}, "several levels"),
        (pd.DataFrame({"x": []}), {}, "no rows"),
        (pd.DataFrame({"x": [1]}), {"sheet": "a"}, "only a file takes --sheet"),
        (np.ones((2, 2)), {}, "not a ndarray"),
    ],
)
def test_frames_that_cannot_be_used_say_why(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_columns(frame, **options)


def test_a_stored_index_is_no_covariate_unless_named(tmp_path):
    path = tmp_path / "table.parquet"
    pd.DataFrame({"person": [5, 9, 2], "x": [1, 2, 3]}).set_index("person").to_parquet(path)
    assert list(read_columns(path)) == ["x"]
    assert list(read_columns(path, columns=["person"], keep_others=True)) == ["person", "x"]


def test_a_missing_code_in_single_precision(stored):
    path = stored("parquet", x=np.array([-9.9, 2], dtype="float32"))
    assert cells(read_columns(path, missing="-9.9")["x"]) == [None, 2]


def test_spss_missing_values_are_missing(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 98, 99], "s": ["a", "DK", "b"]})
    ranges = {"x": [{"lo": 98, "hi": 99}], "s": ["DK"]}
    pyreadstat.write_sav(frame, str(tmp_path / "table.sav"), missing_ranges=ranges)
    table = read_columns(tmp_path / "table.sav")
    assert (cells(table["x"]), cells(table["s"])) == ([1, None, None], ["a", None, "b"])


@pytest.mark.parametrize(
    ("write", "far"), [(pyreadstat.write_sav, "DATETIME20"), (pyreadstat.write_dta, "%td")]
)
def test_a_date_beyond_the_calendar_spoils_no_other_column(tmp_path, write, far):
    frame = pd.DataFrame({"x": [1.5], "day": [datetime.date(2024, 3, 1)], "far": [6.3e12]})
    write(frame, str(tmp_path / "table"), variable_format={"far": far})
    table = read_columns(tmp_path / "table")
    assert table.iloc[0].tolist() == [1.5, "2024-03-01", "6300000000000"]
    assert "'far' has a date outside" in notes(table)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_travel_with_the_frame(tmp_path, write):
    labels = {"sex": {1: "남자", 2: "Woman"}}
    write(pd.DataFrame({"sex": [1, 2, 1]}), str(tmp_path / "table"), variable_value_labels=labels)
    frame = read_table(tmp_path / "table")
    assert cells(frame["sex"]) == [1, 2, 1]
    table = read_columns(frame[frame["sex"] > 1], columns=["SEX"])
    assert table.attrs["value_labels"] == {"SEX": {"1": "남자", "2": "Woman"}}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_frame_from_read_table_is_read_as_its_file_is(stored, kind):
    path = stored(
        kind,
        mixed=["1", "2", "3+", "NA"] * 2,
        icd=["250.1", "250.10", "250.1", "250.1"] * 2,
        x=[1.5, -99, 2, 3] * 2,
        ill=["true", "false"] * 4,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = read_table(path, missing=-99)
    for codes in (["mixed", "icd"], ["mixed"]):
        direct = read_columns(path, categorical=codes, missing=-99)
        through = read_columns(frame, categorical=codes)
        pd.testing.assert_frame_equal(through, direct)
        assert through.attrs == direct.attrs


def test_read_table_warns_and_leaves_stray_text_to_the_fit(stored):
    path = stored("csv", id=["007", "8", "9"], x=["1", "2", "n.d."])
    with pytest.warns(UserWarning, match="Kept 'x' as text"):
        frame = read_table(path, id="id")
    assert cells(frame["id"]) == ["007", "8", "9"]
    with pytest.raises(ValueError, match=r"row 4 is the text 'n\.d\.'"):
        read_columns(frame)
    assert cells(read_columns(frame.drop(index=4))["x"]) == [1, 2]


def test_read_table_takes_the_flags_names(tmp_path):
    (tmp_path / "table").write_text("x\ty\nkg\tcm\n1\t2\n")
    assert read_table(tmp_path / "table", delimiter="tab", skip_row=2).loc[3].tolist() == [1, 2]
    with pytest.raises(TypeError, match="no option 'sep'"):
        read_table(tmp_path / "table", sep="\t")
