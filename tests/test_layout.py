"""The import order that docs/architecture.md states. Imports inside functions count too."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "stages" / "urbanlas"
TABLE = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("## Packages")[1].split("\n## ")[0]
ORDER = [
    name for row in re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE) for name in re.findall(r"`(\w+)`", row)
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
    if not (path.parent == PACKAGE and path.stem.startswith("__"))
}


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(tree):
    names = (name.removeprefix("urbanlas.") for name in imported_names(tree) if name.startswith("urbanlas."))
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


IMPORTS = {module: own_imports(tree) for module, tree in MODULES.items()}


def package_of(module):
    return module.partition(".")[0]


def test_the_architecture_lists_every_package_and_no_other():
    assert sorted(ORDER) == sorted({package_of(module) for module in MODULES})


def test_a_package_imports_only_those_listed_before_it():
    against = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if ORDER.index(package_of(other)) > ORDER.index(package_of(module))
    ]
    assert not against


def test_no_modules_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_formats_holds_no_stages():
    assert not [
        module for module in MODULES if module.startswith("formats") and "core.stage" in IMPORTS[module]
    ]
