"""The names of PDAL's stages and of its plug-ins' stages, known even where PDAL is not installed."""

_BY_FAMILY = {
    "readers": """
        arrow bpf copc draco e57 ept faux fbi gdal hdf i3s icebridge ilvis2 las matlab mbio memoryview nitf
        numpy obj optech pcd pgpointcloud ply pts ptx qfit rdb rxp sbet slpk smrmsg spz stac terrasolid text
        tiledb tindex
    """,
    "filters": """
        approximatecoplanar assign chipper cluster colorinterp colorization covariancefeatures cpd crop csf
        dbscan decimation delaunay dem divider eigenvalues elm estimaterank expression expressionstats
        faceraster ferry fps geomdistance georeference gpstimeconvert greedyprojection gridDecimation groupby
        h3 hag_delaunay hag_dem hag_nn head hexbin icp info iqr julia label_duplicates litree lloydkmeans
        locate lof m3c2 mad matlab merge miniball mongo mortonorder neighborclassifier nndistance normal
        optimalneighborhood outlier overlay planefit pmf poisson projpipeline python radialdensity
        radiusassign randomize range reciprocity relaxationdartthrowing reprojection returns sample
        separatescanline shell skewnessbalancing smrf sort sparsesurface splitter stats straighten
        streamcallback supervoxel tail teaser trajectory transformation voxelcenternearestneighbor
        voxelcentroidnearestneighbor voxeldownsize zsmooth
    """,
    "writers": """
        arrow bpf copc draco e57 ept_addon fbi fbx gdal gltf las matlab nitf null ogr pcd pgpointcloud ply
        raster sbet spz text tiledb
    """,
}

PDAL_STAGES = tuple(f"{family}.{name}" for family, names in _BY_FAMILY.items() for name in names.split())
LAS_WRITERS = ("writers.las", "writers.copc")

_EVERY_STAGE = ("log", "option_file")
_LEFT_TO_PDAL = {
    "readers.las": "fix_dims ignore_missing_vlrs ignore_vlr srs_vlr_order threads",
    "writers.las": "discard_high_return_numbers enhanced_srs_vlrs format pdal_metadata vlrs",
    "writers.copc": "enhanced_srs_vlrs pdal_metadata pipeline vlrs",
    "filters.crop": "a_srs ogr",
    "filters.merge": "where where_merge",
}


def options_left_to_pdal(stage: str) -> tuple[str, ...]:
    """Return the options that PDAL's stage of this name has and ours lacks."""
    return (*_EVERY_STAGE, *_LEFT_TO_PDAL.get(stage, "").split()) if stage in PDAL_STAGES else ()
