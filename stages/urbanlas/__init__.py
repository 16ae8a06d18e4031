"""Classify airborne LiDAR in PDAL-style pipelines.

`Pipeline` runs a pipeline, and `stage` runs one of our stages inside PDAL. `Stage`, `Classifier`, `Scene`
and `option` are for writing a stage of your own. Everything is imported at first use.
"""

from importlib import import_module
from typing import Any

from urbanlas.core.version import __version__ as __version__

_HOMES = {
    "Pipeline": "api",
    "stage": "pdal.hosted",
    "UrbanlasError": "core.errors",
    "UsageError": "core.errors",
    "Stage": "core.stage",
    "Classifier": "core.classes",
    "Scene": "core.scene",
    "option": "core.options",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'urbanlas' has no attribute {name!r}")
    return getattr(import_module(f"urbanlas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
