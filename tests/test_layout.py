"""The import order that docs/architecture.md states. Imports inside functions count too."""

import ast
import graphlib
import re
import sys
import tomllib
from collections import defaultdict
from importlib.metadata import packages_distributions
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


def test_each_class_name_is_used_for_one_thing():
    homes = defaultdict(list)
    for module, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_no_private_module_of_another_library_is_imported():
    names = {name for tree in MODULES.values() for name in imported_names(tree)}
    assert not [name for name in names if re.search(r"\._[^_]", name) and not name.startswith("urbanlas.")]


def test_the_declared_dependencies_are_the_imported_ones():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    imported = {package_of(name) for tree in MODULES.values() for name in imported_names(tree)}
    owners = packages_distributions()
    used = {owners[name][0].lower() for name in imported - sys.stdlib_module_names - {"urbanlas"}}
    through_rasterio = {"affine"}
    assert {requirement.partition(">=")[0] for requirement in declared} == used | through_rasterio
