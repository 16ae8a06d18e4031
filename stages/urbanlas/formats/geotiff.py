"""Writing rasters through GDAL. Importing this module does not load GDAL."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from affine import Affine

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.files import staged
from urbanlas.core.grid import Grid
from urbanlas.core.threads import thread_count
from urbanlas.formats.gdal import quiet_gdal
from urbanlas.formats.styles import move_style

NODATA = -999999.0
"""Marks the unknown cells of a float raster."""
EMPTY_TAG = "URBANLAS_EMPTY"
"""Set on the one-cell raster of a tile that has no cells, since GDAL has no raster of no cells."""
_EFFORT = 3
"""Of DEFLATE. The usual 6 takes twice as long, for heights that are 3 % smaller."""

Transform = tuple[float, float, float, float, float, float]
"""Rasterio's affine order: cell width, 0, west, 0, minus the cell height, north."""


class Band(NamedTuple):
    """One band of a file to write."""

    values: Callable[[tuple[slice, slice]], Array]
    """Gives the values in some rows and columns."""
    name: str = ""
    unit: str = ""


def grid_transform(grid: Grid, units: Units) -> Transform:
    """Return the place of a grid in the stored units."""
    west, _, _, north = grid.bounds
    return grid.cell / units.x, 0.0, west / units.x, 0.0, -grid.cell / units.y, north / units.y


def copy_as_geotiff(mosaic: Path, path: str) -> None:
    """Copy a VRT into one cloud-optimised GeoTIFF, a block at a time. Its style goes along."""
    with (
        quiet_gdal(path, "write", GDAL_CACHEMAX=1 << 28) as rasterio,
        rasterio.open(mosaic) as source,
        staged(path) as draft,
    ):
        resampling = "average" if source.dtypes[0].startswith("float") else "nearest"
        settings = {"compress": "deflate", "level": _EFFORT, "predictor": "yes", "bigtiff": "if_safer"}
        rasterio.shutil.copy(source, draft, driver="COG", resampling=resampling, **settings)
        move_style(mosaic, path)


def write_geotiff(
    path: str | Path,
    bands: Sequence[Band],
    shape: tuple[int, int],
    windows: Sequence[tuple[slice, slice]],
    transform: Sequence[float] | None,
    crs: Any,
    nodata: float | None,
    colours: Mapping[int, tuple[int, int, int, int]] | None = None,
    tags: Mapping[str, str] | None = None,
) -> None:
    """Write bands of one type as a cloud-optimised GeoTIFF. Outside the `windows` it is nodata.

    With no `transform`, or an empty `crs`, the file has none.
    """
    dtype, is_sparse = (
        bands[0].values(np.s_[0:1, 0:1]).dtype,
        list(windows) != [np.s_[0 : shape[0], 0 : shape[1]]],
    )
    continuous = dtype.kind == "f"
    profile: dict[str, Any] = {"height": shape[0], "width": shape[1], "count": len(bands), "dtype": dtype}
    profile |= {"driver": "GTiff", "tiled": True, "sparse_ok": True} if is_sparse else {"driver": "MEM"}
    if transform is not None:
        profile["transform"] = Affine(*transform[:6])
    # The file is put together in memory: GDAL does not always report a full disk, and Python does.
    with (
        staged(path) as draft,
        quiet_gdal(path, "write", GDAL_CACHEMAX=1 << 26, COG_TMP_COMPRESSION="NONE") as rasterio,
        rasterio.MemoryFile(ext=".tif") as plain,
        rasterio.MemoryFile(ext=".tif") as memory,
    ):
        with rasterio.open(plain.name, "w+", crs=crs or None, nodata=nodata, **profile) as raster:
            for number, band in enumerate(bands, 1):
                for rows, columns in windows:
                    place = (rows.start, rows.stop), (columns.start, columns.stop)
                    raster.write(band.values((rows, columns)), number, window=place)
                raster.set_band_description(number, band.name)
                raster.set_band_unit(number, band.unit)
            if colours:
                raster.write_colormap(1, colours)
            raster.update_tags(**(tags or {}))
            rasterio.shutil.copy(
                raster,
                memory.name,
                driver="COG",
                compress="DEFLATE",
                level=_EFFORT,
                predictor="YES" if continuous else "NO",
                # Averaging costs by the whole grid, however little of it is filled.
                overview_resampling="AVERAGE" if continuous and not is_sparse else "NEAREST",
                bigtiff="IF_SAFER",
                sparse_ok=is_sparse,
                blocksize=256 if is_sparse else 512,
                num_threads=thread_count(),
            )
        with draft.open("wb") as file:
            shutil.copyfileobj(memory, file)


def write_vrt(parts: Sequence[Path], path: str | Path) -> int:
    """Write a VRT over rasters that share their bands and grid. Return how many of them hold cells."""
    placed = []
    for part in parts:
        with quiet_gdal(part, "read") as rasterio, rasterio.open(part) as raster:
            if EMPTY_TAG not in raster.tags():
                placed.append((part, raster.bounds, raster.shape))
    if not parts:
        return 0
    model = placed[0][0] if placed else parts[0]
    with quiet_gdal(model, "read") as rasterio, rasterio.open(model) as raster:
        boxes = np.array([bounds for _, bounds, _ in placed] or [raster.bounds])
        (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        width, height = raster.res
        size = _texts(rasterXSize=round((east - west) / width), rasterYSize=round((north - south) / height))
        root = Element("VRTDataset", size)
        if raster.crs:
            SubElement(root, "SRS").text = raster.crs.to_wkt(version="WKT2_2019")
        SubElement(root, "GeoTransform").text = ", ".join(map(str, (west, width, 0, north, 0, -height)))
        for number in raster.indexes:
            band = _vrt_band(root, raster, number)
            for part, bounds, (rows, columns) in placed:
                source = SubElement(band, "ComplexSource")
                _name_source(source, part, path)
                SubElement(source, "SourceBand").text = str(number)
                SubElement(source, "SrcRect", _texts(xOff=0, yOff=0, xSize=columns, ySize=rows))
                left, top = round((bounds.left - west) / width), round((north - bounds.top) / height)
                SubElement(source, "DstRect", _texts(xOff=left, yOff=top, xSize=columns, ySize=rows))
                SubElement(source, "NODATA").text = str(raster.nodata)
    indent(root)
    with staged(path) as draft:
        ElementTree(root).write(draft, encoding="utf-8")
    return len(placed)


def _texts(**numbers: int) -> dict[str, str]:
    return {name: str(number) for name, number in numbers.items()}


def _vrt_band(root: Element, raster: Any, number: int) -> Element:
    from rasterio.dtypes import dtype_rev, typename_fwd

    band = SubElement(
        root, "VRTRasterBand", band=str(number), dataType=typename_fwd[dtype_rev[raster.dtypes[0]]]
    )
    SubElement(band, "Description").text = raster.descriptions[number - 1]
    SubElement(band, "UnitType").text = raster.units[number - 1]
    SubElement(band, "NoDataValue").text = str(raster.nodata)
    if raster.colorinterp[number - 1].name == "palette":
        SubElement(band, "ColorInterp").text = "Palette"
        table = SubElement(band, "ColorTable")
        for red, green, blue, alpha in raster.colormap(number).values():
            SubElement(table, "Entry", _texts(c1=red, c2=green, c3=blue, c4=alpha))
    return band


def _name_source(source: Element, part: Path, vrt: str | Path) -> None:
    name, relative = os.path.realpath(part), "1"
    try:
        name = os.path.relpath(name, os.path.dirname(os.path.realpath(vrt)))
    except ValueError:  # Another drive, on Windows.
        relative = "0"
    SubElement(source, "SourceFilename", relativeToVRT=relative).text = Path(name).as_posix()
