"""Copying a finished run into the folder that is committed."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from spmoe.study.config.settings import is_drawn
from spmoe.study.simulation.blocks import listed_blocks, read_study

MAX_BYTES = 10_000_000

_FOLDERS = (".", "tables", "figures", "audit", "simulation", "tone")
_FURTHER_ANALYSES = ("sensitivity", "theory", "extensions", "other_methods")
_INDIVIDUAL_RECORDS = ("rows.csv", "clusters.csv", "synthetic_survey.sav")


def write_reference(results: Path, surveys: Sequence[str], precise: Path | None = None) -> int:
    """Replace `results`/reference with a copy of the run, and return its size in bytes.

    `precise` is the folder of the precise summaries that the run's report used.
    """
    places = {file: file.relative_to(results) for file in _files(results, surveys)}
    if precise:
        places |= {file: Path("precise", file.name) for file in _visible(precise.glob("*"))}
    sizes = {file: file.stat().st_size for file in places}
    total = sum(sizes.values())
    if total > MAX_BYTES:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        raise ValueError(
            f"The copy would take {total / 1e6:.1f} MB, and the limit is {MAX_BYTES / 1e6:g} MB. "
            f"The old reference is untouched. The largest files: {', '.join(map(str, largest))}."
        )
    target, new, old = (
        results / name for name in ("reference", ".new-reference", ".old-reference")
    )
    shutil.rmtree(new, ignore_errors=True)
    try:
        for file, place in places.items():
            copy = new / place
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        if target.exists():
            shutil.rmtree(old, ignore_errors=True)
            target.rename(old)
        new.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    return total


def _files(results: Path, surveys: Sequence[str]) -> Iterator[Path]:
    study = read_study(results)
    for block in listed_blocks(study):
        yield results / block.file
        if is_drawn(study["config"], block.case):  # The others' tables need no details.
            yield results / block.details_file
    finished = [name for name in _FURTHER_ANALYSES if (results / name / "summary.json").is_file()]
    for folder in (*_FOLDERS, *finished):
        yield from _visible((results / folder).glob("*"))
    for folder in surveys:
        files = _visible((results / folder).rglob("*"))
        yield from (file for file in files if file.name not in _INDIVIDUAL_RECORDS)


def _visible(paths: Iterator[Path]) -> list[Path]:
    return [path for path in paths if path.is_file() and not path.name.startswith(".")]
