"""Stray quotes in text files, and long text in Stata files."""

from pathlib import Path

import pandas as pd
import pytest

import spmoe
from spmoe.data.reading.table import read_columns

INPUTS = Path(__file__).parents[2] / "inputs"


def test_stray_quotes_are_refused_with_their_lines():
    with pytest.raises(ValueError, match="the lines from 6 to 21 would be read as one row"):
        spmoe.fit("y ~ x", INPUTS / "stray_quotes.csv", experts=1, errors="normal")


@pytest.mark.parametrize(
    "text",
    [
        'note,y\n"a,1\nb",2\nc,3\nd,4\n',
        'y;note;x\r\n1,5;"a;2\r\n2,5;b;3\r\n3,5;c";4\r\n4,5;d;5\r\n5,5;e;6\r\n',
        'y,"note\n1,a\n2,b"\n3,c\n4,d\n',
        'y note\n1 "a\n2 b"\n3 c\n',
    ],
)
def test_swallowed_rows_are_found_in_any_column_and_layout(tmp_path, text):
    (tmp_path / "table.csv").write_bytes(text.encode())
    with pytest.raises(ValueError, match="would be read as one row"):
        read_columns(tmp_path / "table.csv", columns=["y"])


@pytest.mark.parametrize("text", ["y,address\n1,{}\n2,none\n", "address,y\n{},1\nnone,2\n"])
def test_a_value_may_run_over_lines(tmp_path, text):
    (tmp_path / "table.csv").write_text(text.format('"Main Street, 5\nSeoul, 04524"'))
    assert list(read_columns(tmp_path / "table.csv", columns=["y"]).y) == [1, 2]


def test_long_text_in_a_stata_file_gives_rs_fit():
    fit = spmoe.fit("y ~ x + s", INPUTS / "long_text.dta", experts=1, errors="normal")
    assert fit.model.log_likelihood_ == pytest.approx(-82.032, abs=1e-3)


@pytest.mark.parametrize(("version", "encoding"), [(117, "cp949"), (117, "utf-8"), (118, "utf-8")])
def test_long_and_short_text_are_decoded_alike(tmp_path, version, encoding):
    words, path = ["서울", "부산", "", "서울"], tmp_path / "table.dta"
    # pandas writes the long text of either version as UTF-8, so the bytes are put in afterwards.
    marks = [
        letter * len(word.encode(encoding)) for letter, word in zip("QZ.Q", words, strict=True)
    ]
    table = pd.DataFrame({"essay": marks, "x": [1.0, 2, 3, 4], "word": marks})
    table.to_stata(path, version=version, convert_strl=["essay"], write_index=False)
    for mark, word in zip(marks[:2], words, strict=False):
        path.write_bytes(path.read_bytes().replace(mark.encode(), word.encode(encoding)))
    read = read_columns(path).fillna("")
    assert list(read.essay) == list(read.word) == words
