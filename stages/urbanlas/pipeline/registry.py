"""Finding stages by name.

The stage `filters.dsla` is the class of that name in a module `filters_dsla.py` of any topic package, so
a pipeline imports only the stages that it uses. Other packages add theirs as entry points.
"""

import importlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from urbanlas.core.errors import UsageError, suggest
from urbanlas.core.stage import Stage

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

FAMILIES = ("readers", "filters", "raster", "writers")
ENTRY_POINT_GROUP = "urbanlas.stages"

_WITHOUT_STAGES = ("core", "kernels", "formats")


@cache
def own_stages() -> dict[str, str]:
    """Return the module of each stage of this package."""
    package = Path(__file__).parent.parent
    return {
        path.stem.replace("_", ".", 1): f"urbanlas.{path.parent.name}.{path.stem}"
        for family in FAMILIES
        for path in sorted(package.glob(f"*/{family}_*.py"), key=lambda path: path.name)
        if path.parent.name not in _WITHOUT_STAGES
    }


@cache
def _plugins() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def stage_names() -> list[str]:
    """Return the name of every stage: ours, then other packages'."""
    return list(dict.fromkeys([*own_stages(), *sorted(_plugins())]))


def is_stage(name: str) -> bool:
    """Return whether the built-in runner has a stage of this name."""
    return name in own_stages() or name in _plugins()


def stage_class(name: str) -> type[Stage]:
    """Return the declaration of a stage."""
    if name in own_stages():
        candidates = list(vars(importlib.import_module(own_stages()[name])).values())
    elif name in _plugins():
        try:
            candidates = [_plugins()[name].load()]
        except Exception as error:
            raise UsageError(f"{name} cannot be loaded from {_plugins()[name].value}: {error}") from error
    else:
        in_full = [known for known in stage_names() if known.partition(".")[2] == name.lower()]
        hint = suggest(in_full[0] if in_full else name, stage_names())
        raise UsageError(f'unknown stage "{name}".{hint}')
    for candidate in candidates:
        if (
            isinstance(candidate, type)
            and issubclass(candidate, Stage)
            and vars(candidate).get("name") == name
        ):
            return candidate
    raise UsageError(f'the package that offers {name} has no Stage class with name = "{name}".')
