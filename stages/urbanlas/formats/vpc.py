"""Virtual point clouds: a STAC ItemCollection that lists tiles, which QGIS opens as one layer."""

import datetime
import json
import math
import os
import re
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged, sweep
from urbanlas.core.proj import lookup
from urbanlas.core.text import read_text
from urbanlas.formats.las.header import LasHeader

_MAX_BYTES = 1 << 30
_CHECKSUM = "urbanlas:checksum"
_REMOTE = re.compile(r"[A-Za-z][\w+.-]+://|/vsi\w+/")
_EXTENSIONS = [
    f"https://stac-extensions.github.io/{name}/v1.0.0/schema.json" for name in ("pointcloud", "projection")
]
_KINDS = {"f": "floating", "i": "signed", "u": "unsigned"}

Json = dict[str, Any]


def is_vpc(name: str) -> bool:
    """Return whether a name is that of a virtual point cloud."""
    return name.lower().endswith(".vpc") and not os.path.isdir(name)


def read_vpc(path: str) -> list[str]:
    """Return the tiles that a virtual point cloud lists, each once. All must be local LAS or LAZ files."""
    items = _load(path).get("features")
    if not isinstance(items, list) or not items:
        raise UrbanlasError(f'{path} lists no tiles: a virtual point cloud has them under "features".')
    home = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
    tiles = []
    for number, item in enumerate(items, 1):
        href = _data_href(item)
        if not href:
            raise UrbanlasError(f'{path}: item {number} names no file: it has no asset with an "href".')
        if _REMOTE.match(href):
            raise UrbanlasError(f"{path} lists {href}, which is not a local file. Download the tiles first.")
        if not href.lower().endswith((".las", ".laz")):
            raise UrbanlasError(f"{path} lists {href}, which is not a .las or .laz file.")
        tiles.append(str(Path(home, href)))
        if not os.path.isfile(tiles[-1]):
            raise UrbanlasError(f"{path} lists {href}, but there is no file {tiles[-1]}.")
    return list(dict.fromkeys(tiles))


def is_as_written(path: str) -> bool:
    """Return whether a file is one of `write_vpc`'s, and nobody has changed it."""
    try:
        content = _load(path)
    except UrbanlasError:
        return False
    return bool(content.pop(_CHECKSUM, None) == _checksum(content))


def write_vpc(path: str, tiles: Sequence[LasHeader], default_crs: Crs | None) -> None:
    """List the tiles by their paths relative to `path`. `default_crs` is for those that state none."""
    placing = cache(_placing)
    items = []
    for tile in tiles:
        crs = next((each.definition for each in (tile.crs, default_crs) if each and each.definition), "")
        items.append(_item(tile, os.path.dirname(path), *placing(crs)))
    content = {"type": "FeatureCollection", "features": items}
    data = json.dumps(content | {_CHECKSUM: _checksum(content)}).encode() + b"\n"
    if os.path.isfile(path) and Path(path).read_bytes() == data:
        sweep(path)
        return
    with staged(path) as draft:
        draft.write_bytes(data)


def has_extent(tile: LasHeader) -> bool:
    """Return whether a tile can be listed: it has points, and its header says where."""
    return tile.count > 0 and all(map(math.isfinite, tile.block["extent"]))


def _load(path: str) -> Json:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise UrbanlasError(f"{path} is not a virtual point cloud: it is not valid JSON ({error}).") from None
    return content if isinstance(content, dict) else {}


def _checksum(content: Json) -> str:
    return f"{zlib.crc32(json.dumps(content).encode()):08x}"


def _data_href(item: Any) -> str:
    """Return the address of an item's points, as against those of its overview or thumbnail."""
    assets = item.get("assets") if isinstance(item, dict) else None
    if not isinstance(assets, dict):
        return ""
    named = {key: each for key, each in assets.items() if isinstance(each, dict) and each.get("href")}
    marked = (
        each for each in named.values() if isinstance(each.get("roles"), list) and "data" in each["roles"]
    )
    href = (named.get("data") or next(marked, None) or next(iter(named.values()), {})).get("href")
    return href if isinstance(href, str) else ""


def _placing(crs: str) -> tuple[str, Callable[..., Any] | None]:
    """Return a system's WKT 2, and its conversion to longitude and latitude if it has one."""
    if not crs:
        return "", None
    system = lookup(crs)
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return system.to_wkt(), Transformer.from_crs(system.to_2d(), "EPSG:4326", always_xy=True).transform
    except ProjError:
        return system.to_wkt(), None


def _item(tile: LasHeader, home: str, wkt: str, to_degrees: Callable[..., Any] | None) -> Json:
    east, west, north, south, top, bottom = tile.block["extent"]
    ring = outline = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)])
    if to_degrees and np.isfinite(degrees := np.column_stack(to_degrees(*ring.T))).all():
        outline = degrees  # QGIS skips an item with no geometry, so one with no place keeps its own numbers.
    name = Path(os.path.relpath(tile.path, home)).as_posix()
    properties = {
        "datetime": f"{_created(tile).isoformat()}T00:00:00Z",
        "pc:count": tile.count,
        "pc:type": "lidar",
        "pc:encoding": "application/vnd.laszip" if tile.compressed else "application/vnd.las",
        "pc:schemas": _schemas(tile),
        "proj:bbox": [west, south, bottom, east, north, top],
        "proj:geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
    }
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": _EXTENSIONS,
        "id": name,
        "geometry": {"type": "Polygon", "coordinates": [outline.tolist()]},
        "bbox": [*outline.min(axis=0).tolist(), bottom, *outline.max(axis=0).tolist(), top],
        "properties": properties | ({"proj:wkt2": wkt} if wkt else {}),
        "links": [],
        "assets": {"data": {"href": f"./{name}", "roles": ["data"]}},  # QGIS needs the "./".
    }


def _created(tile: LasHeader) -> datetime.date:
    """Return the header's date. STAC must have one, so a header with none gives the start of 1970."""
    year, day = tile.block["creation_year"], tile.block["creation_doy"]
    if not (1970 <= year < 9999 and day <= 366):
        year, day = 1970, 1
    return datetime.date(year, 1, 1) + datetime.timedelta(max(day - 1, 0))


def _schemas(tile: LasHeader) -> list[Json]:
    none = np.zeros((0, tile.layout.size), np.uint8)
    types = {name: field.decode(none).dtype for name, field in tile.layout.fields.items()}
    return [{"name": name, "size": each.itemsize, "type": _KINDS[each.kind]} for name, each in types.items()]
