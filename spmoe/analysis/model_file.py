"""The model file: a fitted estimator and the coding of its data, as versioned JSON."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from spmoe._version import SOFTWARE
from spmoe.analysis.inputs.row_structure import RowStructure
from spmoe.data.design.coding import Coding
from spmoe.model import storage
from spmoe.model.fitted import Fitted

FORMAT = "spmoe-model"
VERSION = 4
FILE_NAME = "model.json"

# What the checksum covers, in each version of the format. Versions 1 and 2 hold the state of
# scale() and poly() under other keys, which `Coding.from_dict` converts.
_CONTENT = {
    1: ("missing", "not_missing", "coding", "estimator"),
    **dict.fromkeys((2, 3, 4), ("missing", "not_missing", "coding", "estimator", "structure")),
}


@dataclass(frozen=True)
class SavedModel:
    """What predicting needs.

    `missing` and `not_missing` are the options of those names. `settings` are a record for people.
    """

    fitted: Fitted
    coding: Coding
    missing: list[str]
    not_missing: list[str]
    structure: RowStructure
    settings: Any


def model_text(model: SavedModel) -> str:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": SOFTWARE,
        "settings": model.settings,
        "missing": model.missing,
        "not_missing": model.not_missing,
        "structure": asdict(model.structure),
        "coding": model.coding.to_dict(),
        "estimator": storage.to_dict(model.fitted),
    }
    document["checksum"] = checksum(document)
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def load_model(path: Path) -> SavedModel:
    """Read a model file of any version. Its expressions are interpreted, never executed."""
    document = _read_document(path)
    if document.get("checksum") != checksum(document):
        raise _damaged(path, "it has changed since it was written")
    try:
        fitted = storage.from_dict(document["estimator"])
        coding = Coding.from_dict(document["coding"])
        # Version 1 knew neither censoring nor groups.
        structure = _structure(document["structure"] if document["version"] > 1 else {})
        codes = list(document["missing"]), list(document["not_missing"])
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{path} cannot be loaded: {error}") from None
    return SavedModel(fitted, coding, *codes, structure, document.get("settings"))


def model_path(path: Path) -> Path:
    """The model file that a path means: itself, or the one in that folder."""
    return path / FILE_NAME if path.is_dir() else path


def checksum(document: dict[str, Any]) -> str:
    """A digest of what predictions depend on, so that damage cannot change them silently.

    Reformatting keeps it, even by tools that write 1.0 as 1.
    """
    parts = [document.get(key) for key in _CONTENT[document["version"]]]
    content = json.loads(json.dumps(parts), parse_int=float)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _structure(stored: dict[str, Any]) -> RowStructure:
    structure = RowStructure(**stored)
    texts = structure.left_censored, structure.right_censored, structure.groups
    if not all(isinstance(text, str | None) for text in texts):
        raise ValueError("its structure must hold text")
    if structure.sides not in (None, [-1, 1], [1, -1], [-1, -1], [1, 1]):
        raise ValueError("its sides of censoring must be two of -1 and 1")
    return structure


def _read_document(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file. `spmoe fit --out DIR` writes one.")
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in content[:100]:
            raise _damaged(path, f"it is not valid JSON: {error}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            f"{path} is not a model file. Give the {FILE_NAME} that `spmoe fit --out DIR` or a "
            "fit's save() wrote; `spmoe predict` takes it first, and the data second."
        )
    if document.get("version") not in list(_CONTENT):
        raise ValueError(
            f"{path} has format version {document.get('version')!r}, and this spmoe reads up to "
            f"version {VERSION}. Upgrade spmoe, or fit the model again."
        )
    return document


def _damaged(path: Path, cause: str) -> ValueError:
    return ValueError(f"{path} is damaged ({cause}). Restore it, or fit the model again.")
