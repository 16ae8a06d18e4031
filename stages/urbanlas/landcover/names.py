"""The names of the features. A stored model lists those that it uses, so a name must keep its meaning.

A number is a reach in columns of 0.5 m. "near" is a mean over the voxel's neighbours and "far" one over
theirs in turn; "wide" is measured on the coarse voxels; "face" on the planar segment that the voxel lies on.
"""

from urbanlas.landcover.segments import SIZES
from urbanlas.landcover.shape import MEASURES

FACE_MEANS = ("roughness", "flatness", "lopsided", "not_last", "ground 0")
NEAR_MEANS = ("near_roughness", "flatness", "grain", "bending", "best_fit", "face area")
FAR_MEANS = ("near_roughness", "bending", "face area")
WIDE_MEASURES = ("roughness", "breadth", "flatness", "upright", "rise", "bending", "best_fit")
WIDE_MEANS = ("not_last", "near_roughness", "face area", "height")
OBJECT_MEANS = ("building", "vegetation", "height", "to roof")

LOCAL = (
    *("height", "points", "points far", "intensity", "density", "voxels 1", "voxels 4"),
    *("not_first", "not_first near", "not_last", "not_last near", "not_last far", "not_last district"),
    *("to ground", "ground near", "ground far", "over floor near", "under top near"),
    *(f"ground {reach}" for reach in (0, 1, 3, 8)),
    *(f"{name} {reach}" for name in ("under top", "over floor") for reach in (0, 1, 3, 7)),
    *(f"under solid {reach}" for reach in (1, 3, 7)),
    *MEASURES,
    *("support", "support near", "support far", "sheet flatness", "sheet support", "sheet thickness"),
    *("sheet count", "sheet count near", "sheet count far", "sheet length", "sheet width"),
    *(f"face {name}" for name in SIZES + FACE_MEANS),
    *(f"{name} near" for name in NEAR_MEANS),
    *(f"{name} far" for name in (*FAR_MEANS, "thickness")),
    *(f"wide {name}" for name in (*WIDE_MEASURES, "face area")),
    *(f"wide mean {name}" for name in WIDE_MEANS),
)
"""What is measured on the points around a voxel."""

CONTEXT = (
    *(
        name + extent
        for name in ("building", "vegetation")
        for extent in (
            "",
            " near",
            " far",
            " wide",
            " face",
            " wide face",
            " sheet",
            " plan 0",
            " plan 2",
            " plan 8",
        )
    ),
    *("to roof", "to roof far", "to roof wide", "roof cover", "under roof"),
    *(f"under roof {reach}" for reach in (1, 3, 6)),
    *(f"object {name}" for name in SIZES + OBJECT_MEANS),
)
"""What a round takes from the probabilities of the round before, or of the network."""

NETWORK = tuple(f"network {name}" for name in ("ground", "vegetation", "building", "unclassified"))
"""The probabilities that the sparse U-Net gives."""

ALL = LOCAL + NETWORK + CONTEXT
VERSION_1 = LOCAL + CONTEXT
"""The features of a model of version 1, which does not name them. Their order must never change."""
