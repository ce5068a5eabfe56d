"""One spelling for the names of columns and categories, whatever the file's."""

import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable


def tidy(text: str) -> str:
    """Compose accents, drop invisible characters and reduce white space to single spaces."""
    visible = re.sub("[\x00\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def name_key(name: str) -> str:
    """A form of the name that ignores letter case and how words are separated."""
    return re.sub(r"[ _.]+", " ", unicodedata.normalize("NFKC", tidy(name)).casefold())


def level_label(value: object) -> str:
    """The name of a category: text as it is spelled, and a number in its shortest form."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(float(value) + 0.0).removesuffix(".0")
    text = tidy(str(value))
    return text.upper() if text.lower() in ("true", "false") else text


def _as_number(value: object) -> str:
    """A form that 2, 2.0, "2" and "02" share. Distinct codes may share it too."""
    label = level_label(value)
    is_number = re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]*)?", label)
    return level_label(float(label)) if is_number else label


def find_level(value: object, levels: Collection[str]) -> str | None:
    """The level that is spelled like `value`, or else the only one that is the same number."""
    label = level_label(value)
    if label in levels:
        return label
    number = _as_number(label)
    alike = [level for level in levels if _as_number(level) == number]
    return alike[0] if len(alike) == 1 else None


def listing(items: Iterable[object], limit: int = 10) -> str:
    """The first few items, quoted, for a message."""
    texts = [str(item) for item in items]
    shown = ", ".join(repr(text[:60]) for text in texts[:limit])
    return shown + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")
