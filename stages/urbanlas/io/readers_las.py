from typing import Annotated

from pydantic import Field, field_validator

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.options import CommaList, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT, RecordLayout, parse_extra_dims
from urbanlas.formats.las.header import LasHeader, read_header
from urbanlas.formats.las.source import LasSource, read_source
from urbanlas.formats.las.vlrs import COPC_INFO, find
from urbanlas.io.crs_options import PointReader

Index = Annotated[int, Field(ge=0, lt=2**64)]


class LasReader(PointReader):
    """Read a LAS, LAZ or COPC file.

    It reads LAS 1.0 to 1.4 and point formats 0 to 10. Dimensions have PDAL's names. Extra bytes have the
    names that the file gives them, with `_` for spaces and signs; an array becomes `Name0`, `Name1` …, and
    a name that the point format already uses gets `Extra` before it. The stored records stay in memory, so
    that `writers.las` can keep every byte that no stage changed.

    Units come from the file's WKT or GeoTIFF keys. Where those give no unit for Z, it has the unit of X and
    Y, or metres if those are degrees. A file with no CRS is taken as metres, with a warning.
    """

    name = "readers.las"
    writes = ("X", "Y", "Z")
    example = ({"type": "readers.las", "filename": "input.laz", "default_srs": "EPSG:32631"}, "output.las")

    start: Index = option(0, "how many points to skip")
    count: Index | None = option(None, "the most points to read")
    nosrs: bool = option(False, "do not read the file's CRS")
    compression: str = option("either", "the LAZ decoder that PDAL would use; here all give the same points")
    extra_dims: CommaList = option(
        "", 'how to read the extra bytes, whatever the file says: "Width=uint16, …"'
    )
    use_eb_vlr: bool = option(True, "name the extra bytes as the file describes them, in any LAS version")

    @field_validator("extra_dims")
    @classmethod
    def _typed(cls, value: str) -> str:
        if not all(parse_extra_dims(value).values()):
            raise ValueError('each attribute needs a type, as in "Width=uint16"')
        return value

    @field_validator("compression")
    @classmethod
    def _a_decoder(cls, value: str) -> str:
        if value.lower() not in ("either", "laszip", "lazperf", "true", "false"):
            raise ValueError('it is "laszip", "lazperf" or "either"')
        return value

    def offers(self) -> tuple[str, ...]:
        return tuple(self.layout(read_header(self.filename)).fields)

    def layout(self, header: LasHeader) -> RecordLayout:
        """Return how the file's records are to be read."""
        types = parse_extra_dims(self.extra_dims)
        if not types and (self.use_eb_vlr or header.block["minor_version"] >= 4):
            return header.layout
        layout = header.layout.described_as(types)
        if not types.keys() <= layout.fields.keys():
            raise UrbanlasError(
                f'{header.path}: "extra_dims" asks for more than the {layout.size - layout.places[0]} extra '
                "bytes that each point has."
            )
        return layout

    def stored_crs(self, header: LasHeader) -> Crs | None:
        """Return the file's coordinate system, unless the options make it count for nothing."""
        return None if self.nosrs or self.override_srs else header.crs

    def doubts(self, header: LasHeader) -> tuple[str, ...]:
        """Return where the file's records contradict each other, unless the options settle it."""
        settled = self.nosrs or self.override_srs or self.units or self.vertical_units
        return () if settled else header.stated.doubts

    def read(self) -> tuple[Scene, Summary]:
        header = read_header(self.filename)
        source = read_source(header, self.layout(header), self.start, self.count)
        scene = stored_scene(source)
        self.set_crs(scene, self.stored_crs(header))
        for doubt in self.doubts(header):
            scene.warn(f"{self.filename} {doubt}")
        return scene, describe(header) | {"points": len(source)}


def stored_scene(source: LasSource) -> Scene:
    """Return a scene of records that have been read, as yet with no CRS."""
    header = source.header
    scene = Scene(source=source)
    scene.legacy_classes = header.point_format < FIRST_EXTENDED_FORMAT
    spare = header.tail[0].size if header.tail and not header.tail[0].head else 0
    if spare >= header.layout.size and not header.compressed and not header.block["waveform_start"]:
        scene.warn(
            f"{header.path} has {spare:,} bytes after the {header.count:,} points that its header counts. "
            "They are kept but not read: if they are points, repair the header."
        )
    return scene


def describe(header: LasHeader) -> Summary:
    """Return the header's facts, under the names that PDAL's metadata gives them."""
    block = header.block
    summary: Summary = {"filename": header.path, "count": header.count, "dataformat_id": header.point_format}
    summary |= {"compressed": header.compressed, "copc": find(header.vlrs, COPC_INFO) is not None}
    for name in ("major_version", "minor_version", "filesource_id", "creation_doy", "creation_year"):
        summary[name] = block[name]
    summary |= {name: block.text(name) for name in ("system_id", "software_id")}
    for i, axis in enumerate("xyz"):
        summary |= {f"scale_{axis}": block["scales"][i], f"offset_{axis}": block["offsets"][i]}
        for name, value in zip(("max", "min"), block["extent"][2 * i : 2 * i + 2], strict=True):
            summary[name + axis] = value if abs(value) < float("inf") else None
    return summary
