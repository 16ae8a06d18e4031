import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from urbanlas.core.errors import UrbanlasError, suggest
from urbanlas.core.files import same_file, staged
from urbanlas.core.options import CommaList, Positive, option
from urbanlas.core.proj import crs_from_text
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.las import planning
from urbanlas.formats.las.copc import COPC_FORMATS, COPC_SUFFIX, indexed_chunks
from urbanlas.formats.las.copc_output import as_new_copc, write_copc
from urbanlas.formats.las.encoding import DoesNotFitError, changed_bytes, encode, las_parts
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT, WAVE_FORMATS, RecordLayout, parse_extra_dims
from urbanlas.formats.las.header import STANDARD_TIME_BIT, WKT_BIT, LasHeader
from urbanlas.formats.las.output import Fetch, Output, write_las
from urbanlas.formats.las.vlrs import COPC_INFO, find

Scale = Positive | Literal["auto"] | None
Offset = float | Literal["auto"] | None
Short = Annotated[int, Field(ge=0, le=65535)]

_NUMBERS = ("filesource_id", "global_encoding", "creation_doy", "creation_year")
_TEXTS = ("system_id", "software_id")
_FORWARDED = (
    *("all", "header", "scale", "offset", "format", "vlr", "project_id", *_NUMBERS, *_TEXTS),
    *("major_version", "minor_version", "dataformat_id"),
    *(f"{kind}_{axis}" for kind in ("scale", "offset") for axis in "xyz"),
)


class LasWriter(Writer):
    """Write a LAS or LAZ file, keeping every byte that no stage changed.

    Points from `readers.las` keep their version, point format, scale, offset, header, VLRs, EVLRs,
    waveforms and extra bytes, unless an option says otherwise. PDAL does that only as far as `forward`
    asks; here all is forwarded, so `forward` can ask for nothing more. Counts and extent are worked out anew
    only if points were dropped, added or moved. Merged files take the first one's header, the finest scale,
    and a format that holds all their dimensions. Points from text or arrays become LAS 1.4, format 6, 7 or
    8, in steps of a thousandth of their unit (10⁻⁸ for degrees).

    A dimension that the file already has is overwritten. A new one is written only if `extra_dims` asks.
    A value that does not fit its field is an error, never clipped.

    A COPC file stays one, with a true index, as long as its points are all there and unmoved. Otherwise it
    becomes plain LAZ. A name that ends in `.copc.laz` always gives COPC, as `writers.copc` does.

    The file appears whole or not at all, so it may be the file that was read.
    """

    name = "writers.las"
    reads = ("X", "Y", "Z")
    example = (
        "input.laz",
        {"type": "writers.las", "filename": "output.laz", "dataformat_id": 7, "offset_x": "auto"},
    )

    extra_dims: CommaList = option("", 'new dimensions to store as extra bytes: "all", or "TreeID=uint32, …"')
    compression: bool | Literal["laszip", "lazperf", "none"] | None = option(
        None, "whether to write LAZ; by default, as the file's name says"
    )
    forward: CommaList = option(
        "all", "what to keep of the source's header, as in PDAL; all of it is always kept"
    )
    major_version: Annotated[int, Field(ge=1, le=1)] = option(1, "the major LAS version")
    minor_version: Annotated[int, Field(ge=0, le=4)] | None = option(None, "the minor LAS version")
    dataformat_id: Annotated[int, Field(ge=0, le=10)] | None = option(None, "the point format")
    min_dataformat_id: Annotated[int, Field(ge=0, le=10)] | None = option(
        None, "raise the point format to this or above, and make the header and the CRS's record valid for it"
    )
    scale_x: Scale = option(None, 'the step of X; "auto" takes the finest that fits')
    scale_y: Scale = option(None, "the step of Y")
    scale_z: Scale = option(None, "the step of Z")
    offset_x: Offset = option(None, 'the origin of the stored X; "auto" takes the least X')
    offset_y: Offset = option(None, "the origin of the stored Y")
    offset_z: Offset = option(None, "the origin of the stored Z")
    a_srs: str = option("", "the CRS to state, as WKT or a code; the points are not moved")
    system_id: str | None = option(None, "the header's system identifier, up to 32 bytes")
    software_id: str | None = option(None, "the header's generating software, up to 32 bytes")
    filesource_id: Short | None = option(None, "the header's file source id")
    global_encoding: Short | None = option(None, "the header's global encoding bits")
    project_id: str | None = option(None, "the header's project id, a UUID")
    creation_doy: Annotated[int, Field(ge=0, le=366)] | None = option(None, "the header's day of the year")
    creation_year: Short | None = option(None, "the header's year")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        parse_extra_dims(self.extra_dims)
        for word in self.forward.replace(",", " ").split():
            if word not in _FORWARDED:
                raise ValueError(f'"forward" does not know "{word}".{suggest(word, _FORWARDED)}')
        for name in _TEXTS:
            if len((getattr(self, name) or "").encode()) > 32:
                raise ValueError(f'"{name}" is longer than 32 bytes')
        if self.project_id is not None:
            uuid.UUID(self.project_id)
        point_format = max(self.dataformat_id or 0, self.min_dataformat_id or 0)
        least = planning.LEAST_VERSION[point_format]
        if self.minor_version is not None and self.minor_version < least:
            raise ValueError(f'point format {point_format} needs a "minor_version" of {least} or more')
        return self

    def needs(self) -> tuple[str, ...]:
        return (*self.reads, *(name for name in parse_extra_dims(self.extra_dims) if name != "all"))

    def promises_copc(self) -> bool:
        """Return whether the file must be COPC, whatever the source is."""
        return self.filename.lower().endswith(COPC_SUFFIX)

    def check_source(self, header: LasHeader | None) -> None:
        """Refuse, before any work, COPC that the options or the source's waveforms rule out."""
        if not self.promises_copc():
            return
        if self.compression in (False, "none") or self.minor_version not in (None, 4):
            raise self._no_copc('it is compressed LAS 1.4. Leave out "compression" and "minor_version"')
        if self.dataformat_id not in (None, *COPC_FORMATS) or self.min_dataformat_id in (9, 10):
            raise self._no_copc('it has point format 6, 7 or 8. Change "dataformat_id" or its minimum')
        if header and header.point_format in WAVE_FORMATS and self.dataformat_id is None:
            raise self._no_copc(
                f"it cannot hold the waveforms of {header.path}, which has point format "
                f'{header.point_format}. Drop them with "dataformat_id" 6, 7 or 8 in writers.las'
            )

    def run(self, scene: Scene) -> Summary:
        own = scene.select(scene.own())
        output = self.plan(own)
        scene.warnings = own.warnings
        return self.write(output, partial(encode, own, output.layout))

    def write(self, output: Output, fetch: Fetch, drafted: Callable[[Path], None] | None = None) -> Summary:
        """Write a planned file. `drafted` sees the finished draft before it takes the file's place."""
        with self._named(), staged(self.filename) as draft:
            (write_copc if output.new_octree else write_las)(draft, output, fetch)
            if drafted:
                drafted(draft)
            elif output.origin and same_file(output.origin.path, self.filename):
                output.origin.check_unchanged()
        return {
            "filename": self.filename,
            "count": output.count,
            "minor_version": output.block["minor_version"],
            "dataformat_id": output.layout.point_format,
            "compressed": output.compressed,
        }

    def plan(self, scene: Scene, total: int | None = None) -> Output:
        """Decide all about the file but its points.

        With `total`, the scene stands for that many points, and holds each dimension's least and greatest.
        """
        with self._named():
            return self._plan(scene, total)

    def _plan(self, scene: Scene, total: int | None) -> Output:
        count = len(scene) if total is None else total
        parts, layout = las_parts(scene), self._layout(scene)
        origin = parts[0].header if parts else None
        output = Output(planning.new_block(), layout, count, self._compresses(origin), ())
        if origin:
            kept = replace(layout, extras=origin.layout.extras) == origin.layout
            output = replace(output, block=origin.block, vlrs=origin.vlrs, padding=origin.padding)
            output = replace(output, tail=origin.tail, origin=origin)
            output = replace(
                output, same_points=kept and planning.unchanged(scene, total, *"XYZ", "ReturnNumber")
            )
            if output.same_points:
                output = replace(output, changed_bytes=changed_bytes(scene, layout))
        for header in [origin, *(part.header for part in parts[1:])]:
            self.check_source(header)
        output = self._with_index(output, scene, total)
        needs_octree = self.promises_copc() and output.copc_chunks is None
        minor = output.block["minor_version"]
        if not origin or layout.point_format != origin.point_format:
            minor = max(minor, planning.LEAST_VERSION[layout.point_format])
        minor = 4 if needs_octree else minor
        output = planning.with_version(output, minor if self.minor_version is None else self.minor_version)
        if count >= 2**32 and output.block["minor_version"] < 4:
            raise DoesNotFitError('so many points need "minor_version" 4.')
        crs = crs_from_text(self.a_srs) if self.a_srs else scene.crs
        output = planning.with_crs(output, crs)
        if self.min_dataformat_id is not None:
            output = planning.made_valid(output, crs)
        if needs_octree:
            output = as_new_copc(output, crs)
        timed = [part.header for part in parts if "GpsTime" in part.names]
        if len({header.block["global_encoding"] & STANDARD_TIME_BIT for header in timed}) > 1:
            scene.warn(
                f"{self.filename} mixes GPS week time and standard GPS time, and its header can state only "
                "one. Convert the times first, as PDAL's filters.gpstimeconvert does."
            )
        return replace(
            planning.with_descriptors(output), block=output.block.having(**self._header_fields(output))
        )

    def _layout(self, scene: Scene) -> RecordLayout:
        point_format = self.dataformat_id
        if point_format is None and self.promises_copc():
            needed = 8 if "Infrared" in scene else 7 if "Red" in scene else 6
            point_format = max(needed, self.min_dataformat_id or 0)
        if point_format is None:
            point_format = planning.choose_format(scene, self.minor_version, self.min_dataformat_id or 0)
        x, y, z = (
            planning.choose_scaling(scene, "X", self.scale_x, self.offset_x),
            planning.choose_scaling(scene, "Y", self.scale_y, self.offset_y),
            planning.choose_scaling(scene, "Z", self.scale_z, self.offset_z),
        )
        layout = RecordLayout(point_format, (x[0], y[0], z[0]), (x[1], y[1], z[1]))
        return planning.choose_extras(scene, layout, parse_extra_dims(self.extra_dims, scene.names))

    def _compresses(self, origin: LasHeader | None) -> bool:
        if self.compression is not None:
            return self.compression not in (False, "none")
        if origin and same_file(origin.path, self.filename) and not self.promises_copc():
            return origin.compressed
        return self.filename.lower().endswith(".laz")

    def _with_index(self, output: Output, scene: Scene, total: int | None) -> Output:
        """Keep a COPC index if it can be kept true, else drop it."""
        origin = output.origin
        is_copc = origin is not None and find(origin.vlrs, COPC_INFO) is not None
        if origin is None or not is_copc:
            return output
        same = (
            output.same_points
            and planning.unchanged(scene, total, "GpsTime")
            and self.minor_version in (None, 4)
        )
        if same and output.compressed and (chunks := indexed_chunks(origin)) is not None:
            return replace(output, copc_chunks=chunks)
        if output.compressed and not self.promises_copc():
            scene.warn(f"{self.filename} is plain LAZ: the source's COPC index does not fit its points.")
        vlrs, tail = ([vlr for vlr in part if vlr.key[0] != "copc"] for part in (output.vlrs, output.tail))
        return replace(output, vlrs=vlrs, tail=tail)

    def _no_copc(self, reason: str) -> UrbanlasError:
        return UrbanlasError(f"{self.filename}: cannot write COPC: {reason}, or name a plain .laz file.")

    def _header_fields(self, output: Output) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _NUMBERS + _TEXTS if getattr(self, name) is not None}
        fields |= {name: fields[name].encode() for name in _TEXTS if name in fields}
        if self.global_encoding is not None:  # The WKT bit goes with the records, whatever is asked.
            needs_wkt = output.layout.point_format >= FIRST_EXTENDED_FORMAT
            fields["global_encoding"] |= WKT_BIT if needs_wkt else output.block["global_encoding"] & WKT_BIT
        if self.project_id is not None:
            fields["project_id"] = uuid.UUID(self.project_id).bytes_le
        return fields

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except DoesNotFitError as error:
            raise UrbanlasError(f"{self.filename}: cannot write: {error}") from None
