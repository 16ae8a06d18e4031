"""Calling GDAL so that neither a file's name nor another program's settings can mislead it."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from urbanlas.core.errors import UrbanlasError

DATA_VARIABLES = ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
"""PostGIS, OSGeo4W and the like point these at their own files, which suit only their own version."""

_SETTINGS = {"GTIFF_REPORT_COMPD_CS": "YES", "GTIFF_POINT_GEO_IGNORE": "NO", "GTIFF_SRS_SOURCE": ""}
_loading = threading.RLock()


def is_gdal_error(error: Exception) -> bool:
    """Return whether rasterio raised it. GDAL's own errors have no public base class there."""
    return type(error).__module__.partition(".")[0] == "rasterio"


@contextmanager
def own_data(package: str) -> Iterator[None]:
    """Hide the data folders of other installations while `package` looks for its own."""
    with _loading:
        spec = find_spec(package) if any(name in os.environ for name in DATA_VARIABLES) else None
        is_wheel = bool(spec and spec.origin and Path(spec.origin).with_name("proj_data").is_dir())
        hidden = {
            name: os.environ.pop(name)
            for name in DATA_VARIABLES
            if spec and name in os.environ and (is_wheel or _is_foreign(os.environ[name]))
        }
        try:
            yield
        finally:
            os.environ.update(hidden)


def _is_foreign(folders: str) -> bool:
    """Return whether a variable leads away from the data that this Python's environment holds."""
    has_own = any(Path(sys.prefix, share, "proj", "proj.db").exists() for share in ("share", "Library/share"))
    return has_own and not Path(folders.split(os.pathsep)[0]).is_relative_to(sys.prefix)


@contextmanager
def gdal_session(**settings: Any) -> Iterator[Any]:
    """Give the module `rasterio`, set up with its own data and with these configuration options."""
    with own_data("rasterio"):
        rasterio = import_module("rasterio")
        import_module("rasterio.shutil")
        session = rasterio.Env(**_SETTINGS | settings)
        session.__enter__()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            yield rasterio
    finally:
        session.__exit__()


@contextmanager
def quiet_gdal(path: str | Path, action: str, **settings: Any) -> Iterator[Any]:
    """Like `gdal_session`, with no side files. A failure says that `path` could not be read or written."""
    try:
        with gdal_session(GDAL_PAM_ENABLED="NO", **settings) as rasterio:
            yield rasterio
    except Exception as error:
        if not is_gdal_error(error):
            raise
        raise UrbanlasError(f"{path}: cannot {action}: {error}") from error
