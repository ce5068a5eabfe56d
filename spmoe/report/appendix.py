"""What a target outside the default run hands to the report: findings, tables and figures."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from spmoe.files import write_text
from spmoe.study.running.source import fit_code_hash
from spmoe.study.tidy import read_json
from spmoe.tables.content import Table

_VERSION = 1


@dataclass(frozen=True)
class Appendix:
    """A stored summary. It is outdated if the estimator's code has changed since."""

    name: str
    outdated: bool
    title: str
    findings: list[str]
    tables: list[Table]
    figures: list[tuple[Path, str]]


def write_summary(
    folder: Path,
    title: str,
    findings: Sequence[str],
    tables: Sequence[Table] = (),
    figures: Sequence[Mapping[str, str]] = (),
) -> None:
    """Write folder/summary.json. A figure is {"file": a PNG in the folder, "caption": text}."""
    summary = {
        "version": _VERSION,
        "code_hash": fit_code_hash(),
        "title": title,
        "findings": list(findings),
        "tables": [asdict(table) for table in tables],
        "figures": [dict(figure) for figure in figures],
    }
    write_text(Path(folder) / "summary.json", json.dumps(summary, ensure_ascii=False) + "\n")


def read_summary(path: Path) -> Appendix:
    summary = read_json(path)
    if summary.get("version") != _VERSION:
        raise ValueError(
            f"{path} was written by another version of spmoe. Delete it and run its target again."
        )
    return Appendix(
        path.parent.name,
        summary.get("code_hash") != fit_code_hash(),
        summary["title"],
        summary["findings"],
        [Table.from_dict(table) for table in summary["tables"]],
        [(path.parent / figure["file"], figure["caption"]) for figure in summary["figures"]],
    )
