"""PDAL's pipeline syntax: from JSON to a list of steps, each knowing which steps feed it."""

import glob
import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, Any

from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.text import decode
from urbanlas.formats.vpc import is_vpc, read_vpc
from urbanlas.pipeline.jsontext import BACKSLASH_ADVICE, MAX_BYTES, parse_json

FORMAT_KEY = "urbanlas_format"
FORMAT_VERSION = 1
MAX_STAGES = 10_000

_NULLABLE = ("type", "tag", "filename")
_FILE_KEYS = ("path", "headers", "query")

_READERS = {
    "las": (".las", ".laz", ".vpc"),
    "text": (".txt", ".csv", ".xyz", ".tsv", ".pts"),
    "image": (".tif", ".tiff", ".vrt", ".jp2", ".jpg", ".jpeg", ".png"),
    "ept": ("ept.json",),
    "arrow": (".feather", ".parquet"),
    "draco": (".drc",),
    "nitf": (".nitf", ".ntf"),
    "optech": (".csd",),
    "qfit": (".qi",),
    "terrasolid": (".bin",),
    **{kind: (f".{kind}",) for kind in ("fbi", "obj", "ptx", "rxp", "slpk", "smrmsg", "spz", "tindex")},
    **{kind: (f".{kind}",) for kind in ("bpf", "e57", "pcd", "ply", "sbet")},
}
_WRITERS = {
    "copc": (".copc.laz",),
    "las": (".las", ".laz"),
    "text": (".txt", ".csv", ".xyz", ".json"),
    "gdal": (".tif", ".tiff", ".vrt"),
    "ogr": (".shp", ".geojson"),
    "arrow": (".feather", ".parquet"),
    "draco": (".drc",),
    "gltf": (".gltf", ".glb"),
    "nitf": (".nitf", ".ntf"),
    **{kind: (f".{kind}",) for kind in ("bpf", "e57", "fbi", "pcd", "ply", "sbet", "spz")},
}


@dataclass(frozen=True)
class Step:
    """One entry of a pipeline, as written."""

    type: str
    options: dict[str, Any]
    origin: str
    number: int
    """Its place in the file, from 1."""
    tag: str = ""
    inputs: tuple[str, ...] = ()
    """The tags named under "inputs"; none means "what stands before it"."""

    @property
    def place(self) -> str:
        """How an error names this step."""
        return f"{self.origin}, stage {self.number} ({self.type})"

    def with_options(self, **options: Any) -> "Step":
        """Return the step with some options set."""
        return replace(self, options=self.options | options)

    def to_json(self) -> dict[str, Any]:
        """Return the step as PDAL JSON."""
        links = {"tag": self.tag, "inputs": list(self.inputs)}
        return {"type": self.type, **{key: value for key, value in links.items() if value}, **self.options}


def read_steps(path: str) -> list[Step]:
    """Return the steps of a pipeline file."""
    try:
        with open(path, "rb") as file:
            return steps_from_stream(file, path)
    except OSError as error:
        raise UsageError(f"{path}: cannot read: {error.strerror}.") from None


def steps_from_stream(stream: IO[bytes], origin: str) -> list[Step]:
    """Return the steps of a pipeline in any usual encoding."""
    data = stream.read(MAX_BYTES + 1)
    if data.startswith(b"LASF"):
        raise UsageError(f"{origin} is a point cloud, not a pipeline. Try: urbanlas classify")
    if len(data) > MAX_BYTES:
        raise UsageError(f"{origin}: larger than the limit of {MAX_BYTES:,} bytes.")
    try:
        text = decode(data, origin)
    except UrbanlasError as error:
        raise UsageError(str(error)) from None
    return parse_steps(parse_json(text, origin), origin)


def parse_steps(spec: Any, origin: str, fed: bool = False) -> list[Step]:
    """Return the steps of decoded JSON. `fed` says that points come from the caller, not from a reader."""
    if isinstance(spec, dict) and "pipeline" in spec:
        if spec.get(FORMAT_KEY, FORMAT_VERSION) != FORMAT_VERSION:
            raise UsageError(f"{origin}: this urbanlas reads {FORMAT_KEY} {FORMAT_VERSION} only. Upgrade it.")
        spec = spec["pipeline"]
    if not isinstance(spec, list) or not spec:
        raise UsageError(f'{origin}: a pipeline is an array of stages, alone or as {{"pipeline": [...]}}.')
    if len(spec) > MAX_STAGES:
        raise UsageError(f"{origin}: {len(spec):,} stages; the limit is {MAX_STAGES:,}.")
    steps = [
        _step(entry, origin, number, is_last=number == len(spec) and (number > 1 or fed))
        for number, entry in enumerate(spec, 1)
    ]
    # To PDAL a closing "dtm.tif" means gridded points, but after a raster stage it means the layer.
    is_untyped = isinstance(spec[-1], str) or "type" not in spec[-1]
    if (
        is_untyped
        and steps[-1].type == "writers.gdal"
        and any(step.type.startswith("raster.") for step in steps)
    ):
        steps[-1] = replace(steps[-1], type="writers.geotiff")
    return steps


def _step(entry: Any, origin: str, number: int, is_last: bool) -> Step:
    place = f"{origin}, stage {number}"
    if not isinstance(entry, str | dict):
        raise UsageError(
            f'{place}: a stage is a file name or an object such as {{"type": "filters.ground"}}.'
        )
    options = {"filename": entry} if isinstance(entry, str) else dict(entry)
    options = {key: value for key, value in options.items() if value is not None or key not in _NULLABLE}
    kind, tag, inputs = options.pop("type", ""), options.pop("tag", ""), options.pop("inputs", [])
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if not isinstance(inputs, list) or not all(isinstance(word, str) for word in (kind, tag, *inputs)):
        raise UsageError(f'{place}: "type" and "tag" are text, and "inputs" is a list of tags.')
    if "filename" in options and not kind.startswith(("filters.", "raster.")):
        options["filename"] = _plain_name(options["filename"], place)
    filename = options.get("filename")
    filename = filename.get("path") if isinstance(filename, dict) else filename
    if isinstance(filename, str) and re.search(r"[\x00-\x1f]", filename):
        raise UsageError(f"{place}: the file name {filename!r} has a single backslash. {BACKSLASH_ADVICE}")
    if not kind:
        if not isinstance(filename, str):
            raise UsageError(f'{place} has neither a "type" nor a "filename".')
        kind = infer_type(filename, writing=is_last)
        if not kind:
            raise UsageError(f'{place}: cannot tell the format of "{filename}". Add a "type".')
    return Step(kind, options, origin, number, tag, tuple(inputs))


def _plain_name(given: Any, place: str) -> Any:
    """Return PDAL's `{"path": …}` as the path alone, unless it holds headers or a query for an address."""
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    if isinstance(given, str) and given.lstrip().startswith("{"):
        with suppress(ValueError, RecursionError):
            given = json.loads(given)
    if not isinstance(given, dict):
        return given
    for key in given:
        if key not in _FILE_KEYS:
            raise UsageError(f'{place}: unknown key "{key}" in "filename".{suggest(key, _FILE_KEYS)}')
    if not isinstance(given.get("path"), str):
        raise UsageError(f'{place}: "filename" needs a "path", as in {{"path": "input.laz"}}.')
    return given if len(given) > 1 and is_address(given["path"]) else given["path"]


def is_address(name: str) -> bool:
    """Return whether a file name is a URL or a path in one of GDAL's virtual file systems."""
    return "://" in name or (name.startswith("/vsi") and not os.path.exists(os.path.dirname(name)))


def infer_type(filename: str, writing: bool = False) -> str:
    """Return the reader or writer that a file name implies, or ""."""
    family, table = ("writers", _WRITERS) if writing else ("readers", _READERS)
    return next((f"{family}.{kind}" for kind, ends in table.items() if filename.lower().endswith(ends)), "")


def override(steps: Sequence[Step], arguments: Iterable[str]) -> list[Step]:
    """Apply `--filters.dsla.slope=0.8` and `--stage.TAG.slope=0.8`. A repeated one makes a list."""
    settings: dict[tuple[str, str], list[str]] = {}
    words = iter(arguments)
    for word in words:
        match = re.fullmatch(r"--(\w+\.\w+)\.(\w+)(?:=(.*))?", word, re.DOTALL)
        if not match:
            raise UsageError(f'unknown argument "{word}". Set an option as in --filters.dsla.slope=0.8.')
        target, key, value = match.groups()
        value = next(words, None) if value is None else value
        if value is None:
            raise UsageError(f"{word} needs a value, as in {word}=VALUE.")
        settings.setdefault((target, key), []).append(value)
    result = list(steps)
    # A setting by tag is the more specific, so it comes last and wins.
    for (target, key), values in sorted(settings.items(), key=lambda item: item[0][0].startswith("stage.")):
        chosen = [i for i, step in enumerate(steps) if target in (step.type, f"stage.{step.tag}")]
        if not chosen:
            names = [name for step in steps for name in (step.type, f"stage.{step.tag}")]
            raise UsageError(f"--{target}.{key}: the pipeline has no {target}.{suggest(target, names)}")
        for i in chosen:
            given = values if len(values) > 1 else values[0]
            given = _plain_name(given, steps[i].place) if key == "filename" else given
            result[i] = replace(result[i], options=result[i].options | {key: given})
    return result


def is_pattern(name: str) -> bool:
    """Return whether a name is a wildcard. Windows shells leave those to the program."""
    return bool(re.search(r"[*?[]", name)) and not os.path.exists(name)


def expand_patterns(steps: Iterable[Step]) -> list[Step]:
    """Give a reader whose file name is a wildcard or a `.vpc` one step for each file, all under its tag."""
    expanded = []
    for step in steps:
        name = step.options.get("filename")
        expands = step.type.startswith("readers.") and isinstance(name, str) and is_pattern(name)
        matches = sorted(glob.glob(str(name))) if expands else []
        if step.type == "readers.las" and isinstance(name, str) and is_vpc(name) and os.path.exists(name):
            matches = read_vpc(name)
        expanded += [step.with_options(filename=match) for match in matches] or [step]
    return expanded
