"""Numbers as people and spreadsheets write them."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spmoe.data.reading.grid import TEXT

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = _FULL_WIDTH | {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'")}
_THOUSANDS_MARK = {".": ",", ",": "."}
NUMBER = {
    decimal: (
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{thousands} '][0-9]{{3}})+)([{decimal}][0-9]*)?"
        rf"|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for decimal, thousands in _THOUSANDS_MARK.items()
}
_AMOUNT = r"[-+]?[.,]?[0-9][0-9., ']*"
_CURRENCY = r"([A-Z]{0,2}[$€£¥₩₹₽₺]|USD|EUR|GBP|CHF|JPY|KRW|CNY|INR|CAD|AUD)"
_UNIT = r"([^0-9]{1,12}|[^0-9]{0,11}m[23]|[^0-9]{1,6}/[0-9]+[^0-9]{1,4})"
NUMBER_WITH_UNIT = rf"([-+(]?{_CURRENCY} ?{_AMOUNT}\)?|{_AMOUNT}{_UNIT})"


def plain_signs(text: pd.Series) -> pd.Series:
    """Rewrite full-width digits, typographic minus signs, (12) and 12- the usual way."""
    if text.str.contains("[^ -~]").any():
        text = text.map({cell: cell.translate(_TO_ASCII) for cell in text.unique()}).astype(TEXT)
    if text.str.contains("[)-]$").any():
        text = text.str.replace(r"^\(([0-9., ]+)\)$", r"-\1", regex=True)
        text = text.str.replace(r"^([0-9., ]+)-$", r"-\1", regex=True)
    return text


def decimal_evidence(text: pd.Series | pa.Array) -> str | None:
    """The decimal mark under which more cells are numbers, if either."""
    cells = pa.array(text, pa.large_string()) if isinstance(text, pd.Series) else text
    matches = (pc.match_substring_regex(cells, f"^({NUMBER[mark]})$") for mark in ".,")
    point, comma = (pc.sum(found, min_count=0).as_py() for found in matches)
    return None if point == comma else "." if point > comma else ","


def to_numbers(text: pd.Series, decimal: str) -> pd.Series:
    """Each cell's number, or NaN."""
    digits = text[text.str.fullmatch(NUMBER[decimal])]
    digits = digits.str.replace(f"[{_THOUSANDS_MARK[decimal]} ']", "", regex=True)
    digits = digits.str.replace(",", ".", regex=False)
    return digits.astype(float).reindex(text.index)
