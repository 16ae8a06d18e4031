"""The bridge to PDAL, with one entry for each direction.

`engine` calls PDAL: it plans a pipeline with PDAL's stages in it, or runs all of it there. `hosted` is called
by PDAL, through `filters.python`.
"""
