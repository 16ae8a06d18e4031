"""The steps with which many stages' examples begin."""

_LABELLING = ({"type": "filters.ground"}, {"type": "filters.height"}, {"type": "filters.landcover"})
LABELLED = ("input.laz", {"type": "filters.noise"}, *_LABELLING)
WITH_WATER = ("input.laz", {"type": "filters.noise"}, {"type": "filters.ground"}, {"type": "filters.water"})
IMAGE = {"type": "readers.image", "filename": "image.tif", "bands": "red,green,blue,nir"}
TREE_OUTPUT = {"type": "writers.las", "filename": "trees.laz", "extra_dims": "TreeID=uint32"}
