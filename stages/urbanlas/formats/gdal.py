"""Calling GDAL so that no other program's settings mislead it. Importing this module does not load it."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from urbanlas.core.data_folders import own_data
from urbanlas.core.errors import UrbanlasError


def is_gdal_error(error: Exception) -> bool:
    """Return whether rasterio raised it. GDAL's own errors have no public base class there."""
    return type(error).__module__.partition(".")[0] == "rasterio"


@contextmanager
def gdal_session(**settings: Any) -> Iterator[Any]:
    """Give the module `rasterio`, set up with its own data and with these configuration options."""
    with ExitStack() as stack:
        with own_data("rasterio") as folder:
            import rasterio
            import rasterio.shutil

            stack.enter_context(rasterio.Env(**settings))
            if folder:  # rasterio may have been loaded before, and heeded the variables then.
                rasterio.env.set_proj_data_search_path(str(folder))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio


@contextmanager
def quiet_gdal(path: str | Path, action: str, **settings: Any) -> Iterator[Any]:
    """Like `gdal_session`, with no sidecar files. A failure says that `path` could not be read or written."""
    try:
        with gdal_session(GDAL_PAM_ENABLED="NO", **settings) as rasterio:
            yield rasterio
    except Exception as error:
        if not is_gdal_error(error):
            raise
        raise UrbanlasError(f"{path}: cannot {action}: {error}") from error
