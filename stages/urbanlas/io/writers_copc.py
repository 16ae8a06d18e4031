from typing import ClassVar

from urbanlas.core.options import Count, option
from urbanlas.io.writers_las import LasWriter


class CopcWriter(LasWriter):
    """Write a Cloud Optimized Point Cloud: LAZ 1.4 in an octree, which viewers read by area and resolution.

    The point format is 6, 7 with colour, or 8 with infrared. As in `writers.las`, the source's scale,
    offset, header, VLRs, EVLRs and extra bytes are kept without `forward`. The points change their order,
    unless they are those of one COPC file, all there and unmoved: then that file's octree is kept.

    The options `vlrs`, `pipeline`, `pdal_metadata` and `enhanced_srs_vlrs` hand the stage to PDAL. So does a
    source with waveforms, which COPC cannot hold. See [COPC](../copc.md).
    """

    name = "writers.copc"
    example = ("input.laz", {"type": "writers.copc", "filename": "output.copc.laz"})

    # COPC settles these, so they are no options here.
    compression: ClassVar[bool] = True  # type: ignore[misc]
    major_version: ClassVar[int] = 1  # type: ignore[misc]
    minor_version: ClassVar[int] = 4  # type: ignore[misc]
    dataformat_id: ClassVar[None] = None  # type: ignore[misc]
    min_dataformat_id: ClassVar[None] = None  # type: ignore[misc]

    fixed_seed: bool = option(False, "make PDAL's sampling repeatable; here it always is")
    threads: Count | None = option(None, "the threads that PDAL would use; here `URBANLAS_THREADS` sets them")

    def promises_copc(self) -> bool:
        return True
