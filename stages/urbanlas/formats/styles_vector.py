"""QGIS styles for the vector products: the rows of a GeoPackage's table `layer_styles`."""

from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.formats.styles import style_root, style_text

STYLE_TABLE = "layer_styles"
_GEOMETRY_COLUMN = "geom"
"""GDAL's name for it in a GeoPackage."""


class _Symbol(NamedTuple):
    """How features are drawn. Colours are "red,green,blue,alpha", and sizes millimetres."""

    kind: str
    settings: dict[str, str]
    condition: str = ""
    """A QGIS expression that chooses the features; empty for all."""
    label: str = ""


def _fill(colour: str, outline: str, width: float = 0.25) -> _Symbol:
    return _Symbol("fill", {"color": colour, "outline_color": outline, "outline_width": str(width)})


def _line(colour: str, width: float) -> _Symbol:
    return _Symbol("line", {"line_color": colour, "line_width": str(width), "joinstyle": "round"})


def _marker(shape: str, colour: str, size: float) -> _Symbol:
    settings = {"name": shape, "color": colour, "size": str(size), "outline_color": "255,255,255,255"}
    return _Symbol("marker", settings)


_BROWN = "140,85,40,255"
_SYMBOLS = {
    "trees": [_marker("circle", "24,90,44,255", 1.8)],
    "crowns": [_fill("70,160,80,110", "38,115,56,255")],
    "buildings": [_fill("205,75,60,200", "110,35,28,255")],
    "water": [_fill("80,140,210,190", "35,85,150,255")],
    "spans": [_line("235,160,0,255", 0.4)],
    "pylons": [_marker("triangle", "60,60,60,255", 3.2)],
    "review": [_fill("230,0,160,35", "230,0,160,255", 0.6)],
    "contours": [
        _line(_BROWN, 0.15)._replace(condition='"is_index" = 0', label="contour"),
        _line(_BROWN, 0.45)._replace(condition='"is_index" = 1', label="index contour"),
    ],
    "breaklines": [
        _fill("80,140,210,60", "20,70,170,255", 0.5)._replace(condition="\"kind\" = 'lake'", label="lake"),
        _fill("60,190,200,60", "0,135,150,255", 0.5)._replace(condition="\"kind\" = 'river'", label="river"),
    ],
}
_AROUND_CENTRE, _ALONG_LINE = "0", "2"
_LABELS = {
    "contours": ('CASE WHEN "is_index" = 1 THEN round("elevation", 3) END', _BROWN, _ALONG_LINE),
    "review": ('"priority"', "170,0,120,255", _AROUND_CENTRE),
}
"""A layer's labels: their expression, colour and QGIS's number for their placement."""
_SYMBOL_LAYERS = {"fill": "SimpleFill", "line": "SimpleLine", "marker": "SimpleMarker"}


def style_rows(layer_names: Iterable[str]) -> dict[str, Array]:
    """Return the columns of `layer_styles` with a default style for each layer that has one, or nothing."""
    rows = [
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": name,
            "f_geometry_column": _GEOMETRY_COLUMN,
            "styleName": name,
            "styleQML": _style(name),
            "styleSLD": "",
            "description": "The style that urbanlas gives",
            "owner": "",
            "ui": "",
        }
        for name in layer_names
        if name in _SYMBOLS
    ]
    if not rows:
        return {}
    return {key: np.array([row[key] for row in rows], object) for key in rows[0]} | {
        "useAsDefault": np.ones(len(rows), bool),
        "update_time": np.full(len(rows), "NaT", "datetime64[ms]"),
    }


def _style(name: str) -> str:
    root, symbols = style_root("Symbology|Labeling"), _SYMBOLS[name]
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer" if symbols[1:] else "singleSymbol")
    if symbols[1:]:
        rules = SubElement(renderer, "rules", key="all")
        for number, symbol in enumerate(symbols):
            SubElement(rules, "rule", key=symbol.label, symbol=str(number), filter=symbol.condition)
            rules[-1].set("label", symbol.label)
    drawn = SubElement(renderer, "symbols")
    for number, symbol in enumerate(symbols):
        element = SubElement(drawn, "symbol", name=str(number), type=symbol.kind, alpha="1")
        layer = SubElement(element, "layer", {"class": _SYMBOL_LAYERS[symbol.kind]}, enabled="1")
        options = SubElement(layer, "Option", type="Map")
        for key, value in symbol.settings.items():
            SubElement(options, "Option", name=key, value=value, type="QString")
    if name in _LABELS:
        _add_labels(root, *_LABELS[name])
    return style_text(root)


def _add_labels(root: Element, expression: str, colour: str, placement: str) -> None:
    root.set("labelsEnabled", "1")
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    font = {"fontSize": "8", "fontWeight": "50", "textColor": colour, "textOpacity": "1"}
    text = SubElement(settings, "text-style", font, fieldName=expression, isExpression="1")
    halo = {"bufferSize": "0.8", "bufferSizeUnits": "MM", "bufferColor": "255,255,255,255"}
    SubElement(text, "text-buffer", halo, bufferDraw="1", bufferOpacity="1")
    SubElement(settings, "placement", placement=placement, placementFlags="9")  # On the line, and upright.
    SubElement(settings, "rendering", drawLabels="1")
