"""One spelling for the names of columns and categories, whatever the file's."""

import numbers
import re
import unicodedata
from collections.abc import Iterable


def tidy(text: str) -> str:
    """Compose accents, drop invisible characters and reduce white space to single spaces."""
    visible = re.sub("[\x00\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def name_key(name: str) -> str:
    """A form of the name that ignores letter case and how words are separated."""
    return re.sub(r"[ _.]+", " ", unicodedata.normalize("NFKC", tidy(name)).casefold())


def category_label(value: object) -> str:
    """One spelling for a category, so that 2, 2.0 and "2" are the same in every format."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(float(value) + 0.0).removesuffix(".0")
    text = tidy(str(value))
    if re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]*)?", text):
        return category_label(float(text))
    return text.upper() if text.lower() in ("true", "false") else text


def listing(items: Iterable[object], limit: int = 10) -> str:
    """The first few items, quoted, for a message."""
    texts = [str(item) for item in items]
    shown = ", ".join(repr(text[:60]) for text in texts[:limit])
    return shown + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")
