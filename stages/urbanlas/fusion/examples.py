"""The steps that the stages' examples share. Coarse cells and no search keep them quick."""

HEIGHTS = (
    "input.laz",
    {"type": "filters.noise"},
    {"type": "filters.ground"},
    {"type": "raster.dsm", "cell": 0.5},
    {"type": "raster.dtm"},
    {"type": "raster.ndsm"},
)
SURFACES = (*HEIGHTS, {"type": "filters.height"}, {"type": "raster.surfaces"})
SAMPLES = (*SURFACES, {"type": "raster.samples"})
CLASSIFIED = (*SAMPLES, {"type": "raster.svm", "candidates": [], "max_samples": 200})
CLEANED = (*CLASSIFIED, {"type": "raster.clean"})
_OBJECTS = (
    {"type": "raster.segment"},
    {"type": "raster.svm", "level": "object", "max_samples": 200},
    {"type": "raster.correct"},
)
CORRECTED = (*SAMPLES, *_OBJECTS)
FUSED = (*CLEANED, *_OBJECTS, {"type": "raster.fuse"})
