"""The dimensions that have a fixed name and type, as in PDAL."""

TYPES: dict[str, str] = {
    "X": "float64",
    "Y": "float64",
    "Z": "float64",
    "Intensity": "uint16",
    "ReturnNumber": "uint8",
    "NumberOfReturns": "uint8",
    "ScanDirectionFlag": "uint8",
    "EdgeOfFlightLine": "uint8",
    "Classification": "uint8",
    "Synthetic": "uint8",
    "KeyPoint": "uint8",
    "Withheld": "uint8",
    "Overlap": "uint8",
    "ScanAngleRank": "float32",
    "UserData": "uint8",
    "PointSourceId": "uint16",
    "GpsTime": "float64",
    "ScanChannel": "uint8",
    "Red": "uint16",
    "Green": "uint16",
    "Blue": "uint16",
    "Infrared": "uint16",
    "HeightAboveGround": "float64",
    "TreeID": "uint32",
}

BUFFER_RING = "_BufferRing"
"""0 on a tile's own points, and above 0 on its buffer points. Names that start with _ are never written."""

LAYER = "layer:"
"""Marks a raster layer among the names that a stage reads or writes, as in "layer:dtm"."""


def split_type(declared: str) -> tuple[str, str]:
    """Return the name and NumPy type of a dimension declared as "Name" or "Name=float32"."""
    name, _, dtype = declared.partition("=")
    return name, dtype or TYPES.get(name, "float64")
