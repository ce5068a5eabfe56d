"""Archives, the text inside binary files, and rows that start with their names."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pyreadstat
import pytest

from spmoe.data.reading.table import read_columns

CSV = b"x,y\n1,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content)
        return read_columns(tmp_path / "table", **options)

    return read


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def tarred(member):
    content, entry = io.BytesIO(), tarfile.TarInfo("./data/table")
    entry.size = len(member)
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(member))
    return content.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, tarred, lambda file: zipped({"d": file})]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_tables_of_every_kind(read, tmp_path, pack):
    frame = pd.DataFrame({"x": [1.0], "y": [2.0]})
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"))
    for file in (CSV, (tmp_path / "t.xlsx").read_bytes(), (tmp_path / "t.sav").read_bytes()):
        assert read(pack(file)).to_dict("list") == {"x": [1], "y": [2]}


def test_the_table_is_found_among_an_archives_other_files(read):
    table = read(zipped({"a/": "", "a/t.csv": CSV, "__MACOSX/a/._t.csv": "?", "README.txt": "?"}))
    assert list(table["y"]) == [2]
    assert "'a/t.csv'" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), r"holds 'a\.csv', 'b\.csv'"),
        (zipped({}), "archive is empty"),
        (gzip.compress(CSV)[:-6], "cannot be unpacked"),
        (lzma.compress(CSV)[:-6], "cannot be unpacked"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "OpenDocument"),
    ],
)
def test_archives_that_cannot_be_used_say_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.fixture(params=["sav", "dta", "xport"])
def holding(request, tmp_path):
    """A file with these bytes as the values of its text column."""

    def holding(fields):
        stand_ins = [letter * len(field) for letter, field in zip("QJZ", fields, strict=False)]
        path = tmp_path / "written"
        getattr(pyreadstat, f"write_{request.param}")(pd.DataFrame({"s": stand_ins}), str(path))
        content = path.read_bytes()
        for stand_in, field in zip(stand_ins, fields, strict=True):
            content = content.replace(stand_in.encode(), field)
        return content

    return holding


@pytest.mark.parametrize("encoding", ["utf-8", "cp949"])
def test_a_cut_character_spoils_only_itself(read, holding, encoding):
    fields = ["a서울".encode(encoding)[:-1], "대구".encode(encoding), "부산".encode(encoding)]
    table = read(holding(fields))
    assert list(table["s"]) == ["a서", "대구", "부산"]
    assert "cuts off inside a character" in table.attrs["notes"][-1]


def test_western_text_in_a_file_that_declares_otherwise(read, holding):
    words = ["café", "Zürich"]
    assert list(read(holding([word.encode("cp1252") for word in words]))["s"]) == words


@pytest.mark.parametrize(
    ("encoding", "word"), [("latin-1", "Zürich"), ("euc_kr", "대구"), ("mac_cyrillic", "Москва")]
)
def test_pythons_names_of_encodings(read, holding, encoding, word):
    assert list(read(holding([word.encode(encoding)]), encoding=encoding)["s"]) == [word]


def test_an_unknown_code_page_is_asked_for(read, holding):
    with pytest.raises(ValueError, match=r"row 1 of column 's'.*--encoding"):
        read(holding(["Москва".encode("cp1251"), "Казань".encode("cp1251")]))


def test_an_option_without_effect_is_noted(read, holding):
    assert "--delimiter has no effect" in read(holding([b"word"]), delimiter=";").attrs["notes"][0]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,26,A 2,30,A 3,54,B 4,25,B", [26, 30, 54, 25]),
        ("1,26,7 2,30,8 3,54,9 4,25,9", [26, 30, 54, 25]),
        ("Ash,21,2.5 Elm,22,3", [21, 22]),
        ("Ash,21,A Elm,22,B", [21, 22]),
        ("7,2.5,A 3,4,B", [2.5, 4]),
    ],
)
def test_unquoted_row_names(read, rows, expected):
    table = read("\n".join(["y,x", *rows.split()]).encode())
    assert list(table["y"]) == expected
    assert "took the first as its name" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "lines",
    [
        "name,x Ash,1,5 Elm,2,25",
        "name,x Ash,1,5 Elm,2,25 Fir,3,5 Oak,1,0",
        "id,x 1,1,5 2,2,25 3,3,5 4,1,0",
        "x,income 0.5,1,200 1.5,12,000",
    ],
)
def test_commas_inside_numbers_are_not_taken_for_row_names(read, lines):
    content = "\n".join(lines.split()).encode()
    with pytest.raises(ValueError, match=r"row 2 has 3 fields.*--decimal \."):
        read(content)
    assert read(content, decimal=".").shape[1] == 2
