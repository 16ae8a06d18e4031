"""Vector files through GDAL: polygons in, layers out.

Importing this module loads neither GDAL nor GEOS; calling its functions does.
"""

import glob
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from affine import Affine

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.crs import Units
from urbanlas.core.data_folders import own_data
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged
from urbanlas.core.grid import Grid
from urbanlas.core.proj import lookup, wkt_of
from urbanlas.core.scene import Scene
from urbanlas.core.text import read_text
from urbanlas.formats.gdal import gdal_session
from urbanlas.formats.geotiff import grid_transform
from urbanlas.formats.styles_vector import STYLE_TABLE, style_rows
from urbanlas.kernels.graphs import members_of

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".csv": "CSV"}
_WKT = re.compile(r"\s*(MULTIPOLYGON|POLYGON|GEOMETRYCOLLECTION)\s*(Z|M|ZM)?\s*\(", re.IGNORECASE)
_MAX_WKT_BYTES = 256 << 20
_POLYGONAL = (3, 6)  # shapely's type ids of Polygon and MultiPolygon


class VectorLayer(NamedTuple):
    """One layer of a vector file."""

    name: str
    kind: str
    """GDAL's geometry type: "Point", "Polygon", "MultiPolygon"."""
    geometries: Array
    """Shapely geometries."""
    fields: dict[str, Array]
    crs: str = ""


def check_vector_name(filename: str) -> str:
    """Return `filename` if its format can be written, else raise `ValueError`, as a validator does."""
    if Path(filename).suffix.lower() not in DRIVERS:
        raise ValueError(f'"{filename}" must end in .gpkg, .geojson or .csv')
    return filename


def read_features(path: str | Path, heights: bool = False) -> list[VectorLayer]:
    """Return every layer of a vector file or a `.wkt` text file, in its own X, Y and, with `heights`, Z."""
    import shapely

    if not Path(path).exists():
        raise UrbanlasError(f"{path}: cannot read: no such file.")
    if Path(path).suffix.lower() == ".wkt":
        return [_from_wkt(read_text(path, _MAX_WKT_BYTES), str(path))]

    pyogrio, layers = _pyogrio(), []
    with _explained(f"{path}: cannot read it as a vector file"), _plainly_named(Path(path)) as plain:
        for name, kind in pyogrio.list_layers(plain):
            about, _, stored, columns = pyogrio.raw.read(plain, layer=name, force_2d=not heights)
            if stored is not None:
                geometries = shapely.from_wkb(stored, on_invalid="fix")
                fields = dict(zip(about["fields"], columns, strict=True))
                layers.append(VectorLayer(name, kind, geometries, fields, about["crs"] or ""))
    return layers


def read_polygons(source: str | Path, scene: Scene) -> VectorLayer:
    """Return the polygons of all layers of a vector file, or of WKT text, in the scene's CRS and in metres.

    Where either side has no CRS, the coordinates are taken to be the scene's. Invalid polygons are repaired.
    A field that a layer lacks is `None` there.
    """
    import shapely

    is_text = isinstance(source, str) and bool(_WKT.match(source))
    origin = "the WKT text" if is_text else str(source)
    layers = [_from_wkt(str(source), origin)] if is_text else read_features(source)
    layers = [layer for layer in map(_polygons_of, layers) if len(layer.geometries)]
    if not layers:
        raise UrbanlasError(f"{origin} holds no polygon. Name a file of areas, not of points or lines.")
    placed = np.concatenate([reprojected(layer, scene.crs.definition, origin) for layer in layers])
    metres = shapely.transform(placed, lambda xy: xy * scene.units[:2])
    fields = {
        name: np.concatenate([each.fields.get(name, np.full(len(each.geometries), None)) for each in layers])
        for name in dict.fromkeys(name for layer in layers for name in layer.fields)
    }
    valid = shapely.make_valid(metres, method="structure", keep_collapsed=False)
    return VectorLayer(layers[0].name, "MultiPolygon", valid, fields, scene.crs.definition)


def reprojected(layer: VectorLayer, crs: str, origin: str) -> Array:
    """Return the layer's geometries in `crs`; as they are if either side has no CRS."""
    import shapely

    geometries = layer.geometries
    if crs and layer.crs:
        with _explained(f"{origin}: cannot convert it to the points' coordinate system"):
            given, wanted = lookup(layer.crs).to_2d(), lookup(crs).to_2d()
            # GDAL calls any GeoJSON without a CRS "WGS 84", even if its numbers cannot be degrees.
            mislabelled = given.is_geographic and np.abs(shapely.total_bounds(geometries)).max() > 360
            if given != wanted and not mislabelled:
                from pyproj import Transformer

                convert = Transformer.from_crs(given, wanted, always_xy=True).transform
                geometries = shapely.transform(geometries, convert, interleaved=False)
    if not np.isfinite(shapely.get_coordinates(geometries)).all():
        raise UrbanlasError(f"{origin}: some coordinates have no place in the points' coordinate system.")
    return geometries


def inside(polygons: Array, x: Floats, y: Floats) -> Bools:
    """Return which places lie in or on any of the polygons."""
    import shapely

    found = np.zeros(len(x), bool)
    if len(x):
        near = shapely.intersects(polygons, shapely.box(x.min(), y.min(), x.max(), y.max()))
        area = shapely.union_all(polygons[near])
        shapely.prepare(area)
        found = shapely.intersects_xy(area, x, y)
    return found


def cells_in(shape: Any, grid: Grid, touched: bool = False) -> Bools:
    """Return the cells whose centres lie in a shape given in metres, or all those `touched` by it."""
    import shapely

    mask = np.zeros(grid.shape, np.uint8)
    near = shapely.get_parts(shapely.get_parts(shapely.clip_by_rect(shape, *grid.padded(1).bounds)))
    if len(near := near[~shapely.is_empty(near)]):
        with gdal_session():
            from rasterio.features import rasterize

            rasterize(near, out=mask, transform=Affine(*grid_transform(grid, Units())), all_touched=touched)
    return mask.view(bool)


def cell_polygons(labels: Ints, grid: Grid) -> list[Any]:
    """Return the outline of the cells of each label above 0, in order. Two labels never share a side."""
    import shapely

    (x, y), half = grid.centres(), grid.cell / 2
    # One box for each run of cells in a row.
    rows, columns = np.nonzero(np.diff(labels > 0, axis=1, prepend=False, append=False))
    row, start, stop = rows[::2], columns[::2], columns[1::2]
    boxes = shapely.box(x[start] - half, y[row] - half, x[stop - 1] + half, y[row] + half)
    return [shapely.union_all(boxes[members]) for members in members_of(labels[row, start])]


def in_stored_units(geometries: Array, units: Units) -> Array:
    """Return geometries given in metres in the stored `units` of X and Y."""
    import shapely

    return shapely.transform(geometries, lambda xy: xy / units[:2])


def write_features(path: str | Path, layers: Sequence[VectorLayer]) -> None:
    """Write layers as they are, with no CRS where they have none. GeoJSON and CSV take the first only.

    A CSV file has the shapes in a column `WKT`, except points, which should have `x` and `y` among their
    fields. A GeoPackage ends with a table of QGIS styles for those layers that are our products.
    """
    import shapely

    pyogrio, driver = _pyogrio(), DRIVERS[Path(path).suffix.lower()]
    with (
        staged(path) as draft,
        _explained(f"{path}: cannot write", " Is the disk full?"),
        _plainly_named(draft) as plain,
    ):
        for layer in layers if driver == "GPKG" else layers[:1]:
            options: dict[str, Any] = {}
            shapes = shapely.to_wkb(np.asarray(layer.geometries, object))
            if driver == "GPKG":
                options["dataset_options"] = {"VERSION": "1.2"}  # older QGIS warns of anything newer
            elif driver == "CSV":
                options["layer_options"] = {"LINEFORMAT": "LF"}
                if layer.kind == "Point":
                    shapes = None
                else:
                    options["layer_options"]["GEOMETRY"] = "AS_WKT"
            pyogrio.raw.write(
                plain,
                shapes,
                [_as_text(values) if driver == "CSV" else values for values in layer.fields.values()],
                list(_as_text(np.array([*layer.fields], object)) if driver == "CSV" else layer.fields),
                layer=layer.name,
                driver=driver,
                geometry_type=layer.kind,
                promote_to_multi=layer.kind.startswith("Multi"),
                crs=(_for_geojson(layer.crs) if driver == "GeoJSON" else layer.crs) or None,
                encoding="UTF-8",
                **options,
            )
        if driver == "GPKG" and (styles := style_rows(layer.name for layer in layers)):
            pyogrio.raw.write(plain, None, [*styles.values()], [*styles], layer=STYLE_TABLE, driver=driver)


def merge_files(parts: Sequence[Path], path: str | Path) -> int:
    """Join files from `write_features`, of the format of `path`, layer by layer.

    Return the number of features in the first layer.
    """
    if DRIVERS[Path(path).suffix.lower()] == "CSV":
        return _merge_tables(parts, path)
    by_name: dict[str, list[VectorLayer]] = {}
    for part in parts:
        for layer in read_features(part):
            by_name.setdefault(layer.name, []).append(layer._replace(crs=_declared_crs(part, layer)))
    merged = [_joined(layers) for layers in by_name.values()]
    if not merged:
        return 0
    write_features(path, merged)
    return len(merged[0].geometries)


def _joined(layers: list[VectorLayer]) -> VectorLayer:
    # An empty GeoJSON file has no fields, and an empty tile may have no CRS.
    layers = [layer for layer in layers if len(layer.geometries)] or layers[:1]
    return layers[0]._replace(
        geometries=np.concatenate([layer.geometries for layer in layers]),
        fields={name: np.concatenate([layer.fields[name] for layer in layers]) for name in layers[0].fields},
    )


def _declared_crs(path: Path, layer: VectorLayer) -> str:
    """Return the layer's CRS, without the WGS 84 that GDAL assumes for GeoJSON."""
    if DRIVERS.get(path.suffix.lower()) != "GeoJSON":
        return layer.crs
    with path.open("rb") as file:
        return layer.crs if b'"crs"' in file.read(4096).partition(b'"features"')[0] else ""


def _merge_tables(parts: Sequence[Path], path: str | Path) -> int:
    rows = 0
    if parts:
        with staged(path) as draft, draft.open("wb") as merged:
            for part in parts:
                lines = part.read_bytes().splitlines(keepends=True)
                merged.writelines(lines[1:] if merged.tell() else lines)
                rows += len(lines[1:])
    return rows


def _as_text(values: Array) -> Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if values.dtype.kind not in "OU":
        return values
    return np.array(
        ["'" + v if isinstance(v, str) and v[:1] in tuple("=+-@\t\r") else v for v in values], object
    )


def _pyogrio() -> Any:
    with own_data("pyogrio"):
        import pyogrio.raw
    return pyogrio


def _for_geojson(crs: str) -> str:
    """Return the horizontal system, since GeoJSON can name only what has one code."""
    return wkt_of(lookup(crs).to_2d()) if crs.startswith("COMP") else crs


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Give a name for a file to read, or for a new one to write, that pyogrio will not take for a URL."""
    path = path.absolute()
    if re.search(r"[!;?\t\r\n\udc80-\udcff]", str(path)) is None:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
        plain, existed = Path(folder, "features" + path.suffix), path.exists()
        for part in path.parent.glob(glob.escape(path.stem) + ".*"):  # A shapefile is several.
            copy = shutil.copytree if part.is_dir() else shutil.copyfile
            copy(part, plain.with_name("features" + part.name.removeprefix(path.stem)))
        yield plain
        if not existed:
            shutil.copyfile(plain, path)


def _from_wkt(text: str, origin: str) -> VectorLayer:
    import shapely

    starts = [found.start() for found in re.finditer(r"^\s*(MULTI)?POLYGON", text, re.I | re.M)]
    if not starts or text[: starts[0]].strip():
        starts = [0]
    with _explained(f"{origin} is not valid WKT"):
        shapes = shapely.from_wkt([text[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)])
    return VectorLayer("", "Unknown", shapely.force_2d(shapes), {})


def _polygons_of(layer: VectorLayer) -> VectorLayer:
    import shapely

    geometries, row = layer.geometries, np.arange(len(layer.geometries))
    if (shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION).any():
        geometries, row = shapely.get_parts(geometries, return_index=True)
    keep = np.isin(shapely.get_type_id(geometries), _POLYGONAL) & ~shapely.is_empty(geometries)
    fields = {name: values[row[keep]] for name, values in layer.fields.items()}
    return layer._replace(geometries=geometries[keep], fields=fields)


@contextmanager
def _explained(what: str, advice: str = "") -> Iterator[None]:
    """Turn the errors of GDAL, GEOS and PROJ into ours, and silence their warnings."""
    import shapely

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise UrbanlasError(f"{what}: {str(error).split(';')[0].strip().rstrip('.')}.{advice}") from error
