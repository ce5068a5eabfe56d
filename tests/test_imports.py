"""Imports run one way, counting those inside functions and those for typing."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "model": set(),
    "data": set(),
    "tables": set(),
    "inference": {"data", "model"},
    "estimator": {"inference", "model"},
    "plots": {"inference", "model"},
    "imputation": {"inference", "data", "model"},
    "analysis": {"imputation", "tables", "plots", "estimator", "inference", "data", "model"},
    "study": {"analysis", "imputation", "inference", "data", "model"},
    "report": {"study", "tables", "plots", "inference", "data", "model"},
    "cli": {"report", "tables", "study", "analysis", "inference", "data", "model"},
}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "spmoe").rglob("*.py")
}


def imported_by(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in TREES else node.module


IMPORTS = {module: set(imported_by(tree)) & set(TREES) for module, tree in TREES.items()}


def test_no_files_import_each_other():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(TREES)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    def layer_of(module):
        return (module + ".").split(".")[1]

    modules = [module for module in IMPORTS if layer_of(module) == layer]
    assert modules
    for module in modules:
        used = {layer_of(other) for other in IMPORTS[module]} & set(MAY_IMPORT)
        assert used <= {layer, *MAY_IMPORT[layer]}, module


def test_the_folders_of_the_model_import_one_way():
    order = ["kernels", "families", "search", "problem"]
    assert {f"spmoe.model.{name}" for name in order} <= set(IMPORTS)
    for module, imports in IMPORTS.items():
        if (folder := [*module.split("."), "", ""][2]) in order:
            above = tuple(f"spmoe.model.{name}" for name in order[order.index(folder) + 1 :])
            assert not [other for other in imports if other.startswith(above)], module


def test_no_module_imports_anothers_private_name():
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module in TREES:
                names = [a.name for a in node.names if f"{node.module}.{a.name}" not in TREES]
                assert not [n for n in names if n.startswith("_") and not n.endswith("__")], module
