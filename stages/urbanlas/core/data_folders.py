"""Keeping GDAL and PROJ from the data folders of other installations."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

DATA_VARIABLES = ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
"""PostGIS, OSGeo4W and the like point these at their own files, which suit only their own version."""

_hiding = threading.RLock()


def proj_data_under(prefix: str | Path) -> Path | None:
    """Return PROJ's data folder in a conda environment or the like."""
    folders = (Path(prefix, share, "proj") for share in ("share", "Library/share"))
    return next((folder for folder in folders if (folder / "proj.db").is_file()), None)


def foreign_variables(prefix: str | Path) -> list[str]:
    """Return the variables that are set, and lead out of the installation at `prefix`."""
    firsts = {name: os.environ[name].split(os.pathsep)[0] for name in DATA_VARIABLES if name in os.environ}
    return [name for name, first in firsts.items() if not Path(first).is_relative_to(prefix)]


@contextmanager
def own_data(package: str) -> Iterator[Path | None]:
    """Hide other installations' folders while `package` looks for its data.

    If any is hidden, give the package's own PROJ folder. One that has none may well need them.
    """
    with _hiding:
        own, names = None, [name for name in DATA_VARIABLES if name in os.environ]
        if names and (spec := find_spec(package)) and spec.origin:
            home = Path(spec.origin).parent
            own = home / "proj_data" if (home / "proj_data").is_dir() else proj_data_under(home / "proj_dir")
            if own is None:  # It is no wheel.
                own, names = proj_data_under(sys.prefix), foreign_variables(sys.prefix)
        hidden = {name: os.environ.pop(name) for name in names if own}
        try:
            yield own if hidden else None
        finally:
            os.environ.update(hidden)
