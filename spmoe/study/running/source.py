"""Where the source lives, and hashes of the code behind a job, which Snakemake does not watch."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[2]


def workflow_root() -> Path:
    """The folder with the Snakefile: inside an installed package, or else the checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parent


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def code_hash(*modules: str) -> str:
    """A hash of these modules, all that they import from spmoe, and the data files beside those.

    Comments, docstrings and formatting do not count.
    """
    digests: dict[Path, str] = {}
    seen: set[str] = set()
    waiting = set(modules)
    while waiting:
        seen.add(name := waiting.pop())
        for file in _files(name) - digests.keys():
            digests[file], imported = _parsed(file.read_text(encoding="utf-8"))
            waiting |= set(imported) - seen
    for folder in {file.parent for file in digests}:
        digests |= {file: file.read_text(encoding="utf-8") for file in _data_files(folder)}
    named = ((file.relative_to(PACKAGE).as_posix(), digest) for file, digest in digests.items())
    return short_hash(ascii(sorted(named)))


def script_hash(script: Path) -> str:
    """The `code_hash` of what a rule's script imports."""
    return code_hash(*_parsed(script.read_text(encoding="utf-8"))[1])


def fit_code_hash() -> str:
    """The hash of the code behind every fit."""
    return code_hash("spmoe.study.models", "spmoe.study.seeds")


def simulation_code_hash() -> str:
    """The hash of the code behind every row of a block."""
    return code_hash("spmoe.study.simulation.replication", "spmoe.study.simulation.blocks")


def _files(name: str) -> set[Path]:
    """Where a dotted name is defined. A package may load any of its modules, as a registry does."""
    path = PACKAGE.joinpath(*name.split(".")[1:])
    for place in (path, path.parent):
        if (place / "__init__.py").is_file():
            return set(place.glob("[!.#]*.py"))
        # By the listing, since some file systems would find family.py under the name Family.
        if place.name in (file.stem for file in place.parent.glob("*.py")):
            return {place.with_suffix(".py")}
    raise ModuleNotFoundError(f"There is no module {name}.")


def _data_files(folder: Path) -> Iterator[Path]:
    """The files that are not Python, less caches and what editors leave beside the source."""
    for path in folder.glob("[!._#]*[!~]"):
        if path.is_file() and path.suffix != ".py":
            yield path
        elif path.is_dir() and not any(path.glob("*.py")):
            yield from _data_files(path)


@cache
def _parsed(source: str) -> tuple[str, list[str]]:
    """A hash of the source's syntax tree, and the names that it imports from spmoe."""
    imported: list[str] = []

    # `ast.dump` differs between Python versions, which add fields and empty strings.
    def outline(node: object) -> object:
        if isinstance(node, list):
            return [outline(item) for item in node if not _is_docstring(item)]
        if isinstance(node, ast.Constant):
            return ascii(node.value)
        if not isinstance(node, ast.AST):
            return node
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported.extend(prefix + alias.name for alias in node.names)
        if isinstance(node, ast.JoinedStr):
            return "f", [part for part in map(outline, node.values) if part != "''"]
        fields = [(name, outline(value)) for name, value in ast.iter_fields(node) if value]
        return type(node).__name__, fields

    digest = short_hash(ascii(outline(ast.parse(source).body)))
    return digest, [name for name in imported if name.startswith("spmoe.")]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
