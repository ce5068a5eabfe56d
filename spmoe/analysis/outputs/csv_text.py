"""Tables as CSV. Arrow formats the numbers, many times as fast as pandas does."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spmoe.escaping import spreadsheet

_ROWS_AT_A_TIME = 50_000


def csv_bytes(table: pd.DataFrame) -> bytes:
    """The table in UTF-8, with numbers in full and no text that a spreadsheet would run."""
    parts = [(",".join(map(_field, table.columns)) + "\n").encode()]
    for start in range(0, len(table), _ROWS_AT_A_TIME):
        columns = [_fields(column) for _, column in table.iloc[start:][:_ROWS_AT_A_TIME].items()]
        lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0]
        parts += [text.as_buffer(), b"\n"]
    return b"".join(parts)


def _fields(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
        texts = pa.array(values, from_pandas=True).cast(pa.string())
        # "2.0" rather than "2", so that a column of whole values is read back as floats.
        if (values == np.trunc(values)).any():
            whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
            texts = pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")
        return texts
    if column.dtype.kind in "iu":
        integers = column.to_numpy(f"{column.dtype.kind}8", na_value=0)
        return pa.array(integers, mask=column.isna().to_numpy()).cast(pa.string())
    codes, distinct = pd.factorize(column)
    return pa.array(map(_field, distinct), pa.string()).take(pa.array(codes, mask=codes < 0))


def _field(value: object) -> str:
    text = spreadsheet(str(value))
    needs_quotes = "," in text or '"' in text or "\n" in text or "\r" in text
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text
