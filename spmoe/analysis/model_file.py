"""The model file: a fitted estimator and the coding of its data, as versioned JSON."""

import hashlib
import json
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from spmoe.analysis.settings import FitSettings
from spmoe.data.design.coding import Coding
from spmoe.model import storage
from spmoe.model.fitted import Fitted

FORMAT = "spmoe-model"
VERSION = 1
FILE_NAME = "model.json"

_CONTENT = ("missing", "not_missing", "coding", "estimator")


@dataclass(frozen=True)
class SavedModel:
    """What predicting needs. `missing` and `not_missing` are the options of those names."""

    fitted: Fitted
    coding: Coding
    missing: list[str]
    not_missing: list[str]


def model_text(model: SavedModel, settings: FitSettings) -> str:
    """The file's content. `settings` are a record for people, and are never read back."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"spmoe {version('spmoe')}",
        "settings": asdict(settings),
        "missing": model.missing,
        "not_missing": model.not_missing,
        "coding": model.coding.to_dict(),
        "estimator": storage.to_dict(model.fitted),
    }
    document["checksum"] = checksum(document)
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def load_model(path: Path) -> SavedModel:
    """Read a model file. Its expressions are interpreted, never executed."""
    document = _read_document(path)
    if document.get("checksum") != checksum(document):
        raise _damaged(path, "it has changed since it was written")
    try:
        fitted = storage.from_dict(document["estimator"])
        coding = Coding.from_dict(document["coding"])
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{path} cannot be loaded: {error}") from None
    return SavedModel(fitted, coding, document["missing"], document["not_missing"])


def checksum(document: dict[str, Any]) -> str:
    """A digest of what predictions depend on, so that damage cannot change them silently.

    Reformatting keeps it, even by tools that write 1.0 as 1.
    """
    content = json.loads(json.dumps([document.get(key) for key in _CONTENT]), parse_int=float)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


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
            f"{path} is not a model file. Give the {FILE_NAME} that `spmoe fit --out DIR` wrote "
            "first, and the data second."
        )
    if document.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {document.get('version')!r}, and this spmoe reads version "
            f"{VERSION}. Upgrade spmoe, or fit the model again."
        )
    return document


def _damaged(path: Path, cause: str) -> ValueError:
    return ValueError(f"{path} is damaged ({cause}). Restore it, or fit the model again.")
