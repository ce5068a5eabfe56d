import gzip
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from spmoe.data.reading.table import read_columns

CLEAN = "dose,income,city\n0.5,2778,Zürich\n-1.25,950,São Paulo\n3.75,12000,Zürich\n"
EXPECTED = pd.DataFrame(
    {
        "dose": [0.5, -1.25, 3.75],
        "income": [2778.0, 950.0, 12000.0],
        "city": ["Zürich", "São Paulo", "Zürich"],
    }
).astype({"city": pd.StringDtype("pyarrow", na_value=np.nan)})  # under pandas 2 as well
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_columns(path, **options)

    return read


def assert_expected(table):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), EXPECTED, check_exact=True)


def with_row_names(header_start):
    header, *rows = CLEAN.splitlines()
    quoted = ",".join(f'"{name}"' for name in header.split(","))
    return "\n".join([header_start + quoted, *(f'"{i}",{row}' for i, row in enumerate(rows))])


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("2778", "2.778").replace("12000", "12.000"),
    "thousands spaces": EUROPEAN.replace("12000", "12\u00a0000"),
    "thousands commas": CLEAN.replace("12000", '"12,000"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accounting minus": CLEAN.replace("-1.25", "(1.25)"),
    "title": "Trial results, 2024\n\n" + CLEAN,
    "group names": "Inputs,,Place\n" + CLEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n-", "\n\n  \n,,\n-") + ",,\n\n",
    "spaces and quotes": CLEAN.replace(",", ", ").replace("São Paulo", '"São Paulo"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "write.csv": with_row_names('"",'),
    "write.table": with_row_names(""),
    "spaces as delimiters": CLEAN.replace(",", "  ").replace("São Paulo", '"São Paulo"'),
}


@pytest.mark.parametrize("columns", [None, list(EXPECTED)])
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_like_the_clean_file(read, form, columns):
    assert_expected(read(SAVED_FORMS[form], columns=columns))


def test_names_match_whatever_their_case_and_spacing(read):
    table = read(" DOSE ,Body Mass\n1,2\n", columns=["body_mass", "dose"], optional=["absent"])
    assert table.to_dict("list") == {"body_mass": [2.0], "dose": [1.0]}


def test_rows_keep_their_numbers_in_the_file(read):
    assert list(read("Title\nx,y\n1,2\n\n3,4\n,5\n").index) == [3, 5, 6]


def test_korean_code_page_is_detected_and_noted(read):
    table = read("나이,흡연\n31,있음\n45,없음\n".encode("cp949"))
    assert table.to_dict("list") == {"나이": [31.0, 45.0], "흡연": ["있음", "없음"]}
    assert "cp949" in table.attrs["notes"][0]


def test_other_code_pages_are_asked_for_and_matter_only_where_used(read):
    content = "x,city\n1,Москва\n2,Казань\n".encode("cp1251")
    with pytest.raises(ValueError, match=r"row 2 of column 'city'.*--encoding"):
        read(content)
    assert list(read(content, encoding="cp1251")["city"]) == ["Москва", "Казань"]
    assert list(read(content, columns=["x"])["x"]) == [1, 2]


@pytest.mark.parametrize(
    "spelling", ["", "NA", "n/a", "NaN", ".", "#N/A", "#REF!", "NULL", "-", "None"]
)
def test_spellings_of_missing(read, spelling):
    np.testing.assert_array_equal(read(f"x,y\n1.5,1\n{spelling},2\n")["x"], [1.5, np.nan])


def test_missing_spellings_can_be_added_and_removed(read):
    table = read("x,area\n-99.0,NA\n2,None\n<LOD,EU\n", missing=["-99", "<LOD"], not_missing=["NA"])
    np.testing.assert_array_equal(table["x"], [np.nan, 2, np.nan])
    assert list(table["area"]) == ["NA", "None", "EU"]


@pytest.mark.parametrize(
    ("ending", "n_rows", "n_notes"),
    [
        ("Total,15,21\n", 5, 1),
        ("Total,15,21\nMean,3,4.2\n", 5, 2),
        (",15,21\n", 5, 1),
        ("Total,99,99\n", 6, 1),
        ("f,15,4\n", 6, 0),
        ("f,3,4.2\n", 6, 0),
    ],
)
def test_rows_of_totals_are_left_out_aloud(read, ending, n_rows, n_notes):
    table = read("name,x,y\na,1,2\nb,2,3\nc,3,5\nd,4,4\ne,5,7\n" + ending, columns=["x", "y"])
    assert (len(table), len(table.attrs["notes"])) == (n_rows, n_notes)


def test_ambiguous_thousands_need_the_option(read):
    content = "x;y\n1.234;1\n2.500;2\n"
    with pytest.raises(ValueError, match=r"'1\.234'.*--decimal"):
        read(content)
    assert list(read(content, decimal=",")["x"]) == [1234, 2500]
    assert list(read(content, decimal=".")["x"]) == [1.234, 2.5]


def test_stray_text_is_named_unless_the_column_is_categorical(read):
    content = "x,y\n1,1\n2,2\n3+,3\n"
    with pytest.raises(ValueError, match=r"column 'x' holds numbers, but row 4 is the text '3\+'"):
        read(content)
    assert list(read(content, categorical=["x"])["x"]) == ["1", "2", "3+"]
    assert list(read(content, skip_rows=[4])["x"]) == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("x,y\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "numbers where column names should be"),
        ("x,y\n1,2\n3,4,5\n6,7\n", {}, "row 3 has 3 fields"),
        ("x,y\n1,5,2\n2,5,3\n", {}, "row 2 has 3 fields"),
        ('x,y\n1,"a\n2,b\n3,c\n', {}, "row 2 has a quotation mark"),
        ("x,y\n1,inf\n", {}, "row 2 of column 'y' is infinite"),
        ("x,y,x\n1,2,3\n", {}, "columns 1 and 3 are each called 'x'"),
        ('x,y\n1.5,1\n2.5,1\n"3,5",1\n', {}, "row 4 is the text '3,5'"),
        ("x\n" + "".join(f"{i}%\n" for i in range(20)), {}, "numbers with a unit"),
        (CLEAN, {"columns": ["incme"]}, "Did you mean 'income'"),
        (CLEAN, {"encoding": "klingon"}, "not a known encoding"),
        (b"PK\x03\x04 cut short", {}, "cannot be read in Excel format"),
        (b"$FL2 cut short", {}, "cannot be read in SPSS format"),
        (bytes(range(256)) * 4, {}, "not a table"),
    ],
)
def test_mistakes_name_their_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_absent_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        read_columns(tmp_path / "absent.csv")


WRITERS = {
    "xlsx": lambda path: EXPECTED.to_excel(path, startrow=2, startcol=1, index=False),
    "parquet": lambda path: EXPECTED.astype({"income": int}).to_parquet(path),
    "sav": lambda path: pyreadstat.write_sav(EXPECTED, str(path)),
    "dta": lambda path: EXPECTED.to_stata(path, write_index=False, version=118),
    "xpt": lambda path: pyreadstat.write_xport(EXPECTED, str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats_are_known_by_their_content(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](path)
    assert_expected(read_columns(path.rename(tmp_path / "table")))


def test_dates_and_truth_values_are_text(tmp_path):
    stored = pd.DataFrame({"day": pd.to_datetime(["2024-03-01", None]), "ill": [True, False]})
    stored.to_parquet(tmp_path / "table.parquet")
    table = read_columns(tmp_path / "table.parquet").fillna("")
    assert table.to_dict("list") == {"day": ["2024-03-01", ""], "ill": ["TRUE", "FALSE"]}


def test_the_sheet_is_found_or_asked_for(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Collected in May"]}).to_excel(book, sheet_name="Notes")
        EXPECTED.to_excel(book, sheet_name="Full", index=False)
        EXPECTED[["dose"]].assign(x=1).to_excel(book, sheet_name="Part", index=False)
    assert_expected(read_columns(path, columns=list(EXPECTED)))
    with pytest.raises(ValueError, match=r"'Full', 'Part'.*--sheet"):
        read_columns(path, columns=["dose"])
    assert list(read_columns(path, sheet="part")) == ["dose", "x"]


def test_numbers_stored_in_excel_ignore_the_decimal_mark_of_text_cells(tmp_path):
    path = tmp_path / "book.xlsx"
    pd.DataFrame({"x": [1.234, "2,5", 3], "y": [1, 2, 3]}).to_excel(path, index=False)
    assert list(read_columns(path)["x"]) == [1.234, 2.5, 3]


def test_a_file_written_by_sas():
    path = Path(__file__).parents[2] / "fixtures" / "iris.sas7bdat"
    table = read_columns(path, columns=["sepal length", "SPECIES"])
    assert table["sepal length"].sum() == pytest.approx(876.5)
    assert list(table["SPECIES"].value_counts()) == [50, 50, 50]
