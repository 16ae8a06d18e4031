"""QGIS styles for rasters: a `.qml` file beside a raster, which QGIS loads with it."""

import zlib
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from urbanlas.core.crs import Units
from urbanlas.core.files import staged
from urbanlas.core.wkt import FOOT, crs_from_wkt
from urbanlas.formats.gdal import quiet_gdal

LAND_COVER_LEGEND = {
    1: ("other", (150, 150, 150)),
    2: ("bare or paved", (222, 205, 170)),
    3: ("grass and low vegetation", (176, 216, 120)),
    4: ("medium vegetation", (110, 175, 85)),
    5: ("tree", (38, 115, 56)),
    6: ("building", (205, 75, 60)),
    9: ("water", (80, 140, 210)),
    17: ("bridge deck", (109, 91, 176)),
}
_RAMPS = {
    "ndsm": {0: "#f7f7f2", 2: "#fde8a0", 8: "#f5a55a", 16: "#d1495b", 30: "#4a1a6b"},
    "chm": {0: "#f7f7f2", 2: "#d9eeb0", 8: "#86c779", 16: "#2f8f4e", 30: "#0b3d26"},
}
"""Colours by metres above the ground. They are fixed, so that tiles and surveys can be compared."""
_SURFACES = ("dtm", "dsm", "dem")


def style_raster(path: str | Path, layer_name: str, units: Units | None = None) -> None:
    """Write the style of a raster or VRT beside it, unless a user has saved or edited one there.

    `landcover` gets a legend, `ndsm` and `chm` a colour ramp, and `dtm`, `dsm` and `dem` a hillshade. Only
    the name's part before any `_` counts, and other layers get no style. Without `units`, they are read
    from the raster, or are metres if it is still a draft.
    """
    kind = layer_name.partition("_")[0]
    if kind == "landcover":
        renderer = _legend()
    elif kind in _RAMPS:
        renderer = _ramp(_RAMPS[kind], units or _units_of(path))
    elif kind in _SURFACES:
        renderer = _hillshade(units or _units_of(path))
    else:
        return
    root = style_root("Symbology")
    pipe = SubElement(root, "pipe")
    if kind in _SURFACES:  # A hillshade of repeated cells is a pattern of squares.
        method = {"zoomedInResamplingMethod": "bilinear", "zoomedOutResamplingMethod": "bilinear"}
        SubElement(SubElement(pipe, "provider"), "resampling", method, enabled="true", maxOversampling="2")
        SubElement(pipe, "resamplingStage").text = "provider"
    pipe.append(renderer)
    _save(path, _signed(style_text(root).encode()))


def move_style(raster: Path, copy: str | Path) -> None:
    """Give the style of a working file, if it has one, to its copy."""
    style = raster.with_suffix(".qml")
    if style.exists():
        _save(copy, style.read_bytes())
        style.unlink()


def style_root(categories: str) -> Element:
    """Return an empty style that sets only these of QGIS's categories."""
    return Element("qgis", version="3.22.0", styleCategories=categories)


def style_text(root: Element) -> str:
    """Return a style as QML."""
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _signed(style: bytes) -> bytes:
    return b"<!-- urbanlas replaces this style until it is changed: %08x -->\n" % zlib.crc32(style) + style


def _save(raster: str | Path, style: bytes) -> None:
    path = Path(raster).with_suffix(".qml")
    try:
        old = path.read_bytes()
        if old == style or old != _signed(old.partition(b"\n")[2]):
            return
    except FileNotFoundError:
        pass
    except OSError:
        return  # What cannot be read is not ours.
    with staged(path) as draft:
        draft.write_bytes(style)


def _units_of(path: str | Path) -> Units:
    if not Path(path).exists():
        return Units()
    with quiet_gdal(path, "read") as rasterio, rasterio.open(path) as raster:
        units = crs_from_wkt(raster.crs.to_wkt()).units(raster.bounds.top) if raster.crs else Units()
        height = {"metre": 1.0, "foot": FOOT, "US survey foot": FOOT}.get(raster.units[0], units.z)
        return units._replace(z=height) if raster.crs else Units(height, height, height)


def _renderer(kind: str, **settings: str) -> Element:
    return Element(
        "rasterrenderer", {"type": kind, "band": "1", "opacity": "1", "alphaBand": "-1"} | settings
    )


def _hillshade(units: Units) -> Element:
    return _renderer("hillshade", azimuth="315", angle="45", zfactor=f"{units.z / units.y:.3g}")


def _legend() -> Element:
    renderer = _renderer("paletted")
    palette = SubElement(renderer, "colorPalette")
    for value, (label, colour) in LAND_COVER_LEGEND.items():
        code = "#" + bytes(colour).hex()
        SubElement(palette, "paletteEntry", value=str(value), label=label, color=code, alpha="255")
    return renderer


def _ramp(colours: dict[int, str], units: Units) -> Element:
    values = [f"{metres / units.z:.3g}" for metres in colours]
    renderer = _renderer("singlebandpseudocolor", classificationMin=values[0], classificationMax=values[-1])
    shader = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        minimumValue=values[0],
        maximumValue=values[-1],
    )
    for value, colour in zip(values, colours.values(), strict=True):
        SubElement(shader, "item", value=value, label=value, color=colour, alpha="255")
    return renderer
