"""The dimensions that have a fixed name and type, as in PDAL, and how a name may be spelt."""

from collections.abc import Collection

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

_ALSO_IN_PDAL = """
    Alpha Amplitude Anisotropy Azimuth BackgroundRadiation BeamDirectionX BeamDirectionY BeamDirectionZ
    BeamOriginX BeamOriginY BeamOriginZ ClassFlags ClusterID Coplanar Curvature DemantkeVerticality Density
    Deviation Dimension DownPositionRMS DownVelocityRMS Duplicate EastPositionRMS EastVelocityRMS EchoNorm
    EchoPos EchoRange Eigenentropy Eigenvalue0 Eigenvalue1 Eigenvalue2 EigenvalueSum ElevationCentroid
    ElevationHigh ElevationLow Flag H3 HeadingRMS Image ImgNbr InternalTime IsPpsLocked LatitudeCentroid
    LatitudeHigh LatitudeLow Linearity LocalOutlierFactor LocalReachabilityDistance LongitudeCentroid
    LongitudeHigh LongitudeLow LvisLfid Mark Miniball NNDistance NormalX NormalY NormalZ NorthPositionRMS
    NorthVelocityRMS OffsetTime Omit Omnivariance OptimalKNN OptimalRadius OriginId PassiveSignal PassiveX
    PassiveY PassiveZ Pdop Pitch PitchRMS Planarity PlaneFit PointId PulseWidth RadialDensity Rank Reciprocity
    Reflectance ReflectedPulse Reliability Roll RollRMS Scattering ShotNumber ShotTimestamp SphericalAzimuth
    SphericalElevation SphericalRange StartPulse SurfaceVariation TextureU TextureV TextureW UnambiguousRange
    Verticality W WanderAngle XBodyAccel XBodyAngRate XVelocity YBodyAccel YBodyAngRate YVelocity ZBodyAccel
    ZBodyAngRate ZVelocity
"""
_STANDARD = {name.lower(): name for name in (*TYPES, *_ALSO_IN_PDAL.split()) if name != "TreeID"}
_SYNONYMS = {
    "class": "Classification",
    "cls": "Classification",
    "scanangle": "ScanAngleRank",
    "user_data": "UserData",
    "nearinfrared": "Infrared",
    "hag": "HeightAboveGround",
    "time": "OffsetTime",
    "platformheading": "Azimuth",
    "lvis_lfid": "LvisLfid",
    **{f"diffuse_{name.lower()}": name for name in ("Red", "Green", "Blue")},
    **{f"{start}{axis}": f"Normal{axis.upper()}" for start in ("n", "normal_") for axis in "xyz"},
    **{f"{start}{axis}": f"Texture{axis.upper()}" for start in ("t", "texture_") for axis in "uvw"},
    **{
        f"{axis}_{part}".lower(): axis + part
        for axis in ("Longitude", "Latitude", "Elevation")
        for part in ("Centroid", "Low", "High")
    },
}

BUFFER_RING = "_BufferRing"
"""0 on a tile's own points, and above 0 on its buffer points. Names that start with _ are never written."""
REPEATED = "_Repeated"
"""In a tile, marks the points that an earlier tile holds too."""

LAYER = "layer:"
"""Marks a raster layer among the names that a stage reads or writes, as in "layer:dtm"."""


def pdal_name(name: str) -> str:
    """Return what PDAL calls a dimension. It knows its own in any case, and some by a synonym."""
    return _STANDARD.get(name.lower()) or _SYNONYMS.get(name.lower(), name)


def held_as(name: str, held: Collection[str]) -> str:
    """Return the one of `held` that a user means by `name`, in any case or by PDAL's synonym; else `name`."""
    if name in held:
        return name
    for key in (str.lower, pdal_name):
        if len(found := [each for each in held if key(each) == key(name)]) == 1:
            return found[0]
    return name


def written_as(name: str, held: Collection[str]) -> str:
    """Return the dimension that writing to `name` changes. As in PDAL, only a standard name has any case."""
    found = held_as(name, held)
    return found if found.lower() == name.lower() and name.lower() in _STANDARD else name


def split_type(declared: str) -> tuple[str, str]:
    """Return the name and NumPy type of a dimension declared as "Name" or "Name=float32"."""
    name, _, dtype = declared.partition("=")
    return name, dtype or TYPES.get(name, "float64")
