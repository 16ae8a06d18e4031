"""The tile index: each file's header, outputs and state in the run record, before any point is read."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.files import check_writable
from urbanlas.formats.las.header import LasHeader, read_header
from urbanlas.io.crs_options import units_advice
from urbanlas.survey.chain import Chain, Naming
from urbanlas.survey.inputs import common_crs, tile_names
from urbanlas.survey.record import Record, digest
from urbanlas.survey.work import Input


@dataclass
class TileIndex:
    """The files that can be read, and why the others cannot."""

    files: list[Input] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    """By the path as it was given."""
    crs: Crs | None = None
    warnings: list[str] = field(default_factory=list)


def first_readable(paths: Sequence[str]) -> str:
    """Return a file against which the pipeline can be checked."""
    for path in paths:
        try:
            read_header(path)
        except UrbanlasError:
            continue
        return path
    return paths[0]


def build_index(chain: Chain, paths: Sequence[str], naming: Naming | None, record: Record) -> TileIndex:
    """Read every header. Refuse tiles in different coordinate systems."""
    index, systems, lacking, overruled = TileIndex(), {}, [], []
    doubted: dict[str, list[str]] = {}
    for path, name in zip(paths, tile_names(paths), strict=True):
        outputs = chain.point_outputs(path, name, naming)
        try:
            header = read_header(path)
        except UrbanlasError as error:
            index.errors[path] = str(error)
            continue
        if header.count:
            stored = chain.reader.stored_crs(header)
            systems[path] = chain.reader.chosen_crs(stored)
            lacking += [header] if systems[path] is None else []
            overruled += [header] if chain.reader.overrules(stored) else []
            for doubt in chain.reader.doubts(header):
                doubted.setdefault(doubt, []).append(path)
        index.files.append(_input(chain, record, header, name, outputs))
    index.crs = common_crs(systems)
    if lacking:
        guess = "that of the other tiles is" if index.crs else "metres are"
        advice = "" if index.crs else " " + units_advice(lacking[0].bounds, lacking[0].count)
        index.warnings.append(f"{_stating(lacking)} no CRS, so {guess} assumed.{advice}")
    if overruled:
        index.warnings.append(
            f'{_stating(overruled)} another unit, but all are taken in "{chain.reader.units}" as asked.'
        )
    for doubt, (first, *others) in doubted.items():
        index.warnings.append(f"{first}{f', like {len(others):,} more,' * bool(others)} {doubt}")
    return index


def _stating(headers: Sequence[LasHeader]) -> str:
    first = headers[0].path
    return f"{first} states" if len(headers) == 1 else f"{first} and {len(headers) - 1} more state"


def check_clashes(chain: Chain, paths: Sequence[str], naming: Naming | None, record: Record) -> list[str]:
    """Refuse two outputs of one name, and an output on any input but its own. Return all the files."""
    inputs = {_identity(path): path for path in (*paths, *chain.other_inputs)}
    written: dict[str, str] = {}

    def claim(outputs: Iterable[str], maker: str, own: str = "") -> None:
        for output in outputs:
            key = _identity(output)
            if key in inputs and key != own:
                raise UsageError(
                    f"{output} is an input, and {maker} would overwrite it. Name another output."
                )
            if key in written:
                raise UsageError(
                    f"{written[key]} and {maker} would both be written to {output}. "
                    "Rename one, or run in place."
                )
            written[key] = maker

    for path, name in zip(paths, tile_names(paths), strict=True):
        claim(chain.point_outputs(path, name, naming).values(), path, own=_identity(path))
        claim([*chain.product_outputs(name, record).values(), *chain.gathered_tiles(name)], path)
    for writer in chain.product_writers.values():
        check_writable(chain.whole_name(writer))
        claim([chain.whole_name(writer)], writer.name)
    return [*inputs, *written]


def _identity(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _input(chain: Chain, record: Record, header: LasHeader, name: str, outputs: dict[int, str]) -> Input:
    path = os.path.abspath(header.path)
    products = [chain.whole_name(writer) for writer in chain.product_writers.values()]
    first_output = [*outputs.values(), *products, *chain.pdal_files.values(), path][0]
    entry = f"tiles/{name[:80]}-{digest(record.name_of(path), record.name_of(first_output))[:8]}"

    def copy_of(state: list[int]) -> Path:
        return record.scratch / f"{digest(entry, chain.identity, state)}.points"

    found = original = read = list(header.stamp)
    noted = record.load(entry)
    states = noted.get("in_place", {})
    if noted.get("pipeline") == chain.anonymous and found in states.values():
        original = noted["fingerprint"]
        read = states["read"] if copy_of(states["read"]).exists() else found
    size = header.count, header.layout.size
    return Input(name, path, header.path, entry, outputs, found, original, read, copy_of(read), *size)
