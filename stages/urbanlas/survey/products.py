"""Gathering the tiles' rasters and vectors into the survey's products."""

import os
from collections.abc import Sequence
from pathlib import Path

from urbanlas.core.stage import Writer
from urbanlas.formats.geotiff import copy_as_geotiff
from urbanlas.survey.chain import is_raster
from urbanlas.survey.record import Entry, digest
from urbanlas.survey.work import Run


def gather_products(run: Run, entries: Sequence[Entry]) -> list[Path]:
    """Make each product from the finished tiles' parts, unless it stands and they are the same."""
    record, made = run.record, []
    for number, writer in run.chain.product_writers.items():
        whole = run.chain.whole_name(writer)
        parts = [record.path_of(name) for entry in entries for name in entry["products"][str(number)]]
        if not parts:
            continue
        name, signature = f"products/{digest(record.name_of(whole))}", digest(record.stamped(parts))
        entry = record.load(name)
        if not record.holds(entry, signature):
            if run.chain.single and is_raster(writer):
                mosaic = record.scratch / "mosaic.vrt"
                _gather(writer, parts, str(mosaic))
                copy_as_geotiff(mosaic, whole)
            else:
                _gather(writer, parts, whole)
            outputs = record.stamped([whole] if os.path.exists(whole) else [])
            entry = {"state": "done", "signature": signature, "outputs": outputs}
            record.save(name, entry)
        made += [record.path_of(name) for name in entry["outputs"]] or [parts[0].parent]
    return made


def _gather(writer: Writer, parts: Sequence[Path], filename: str) -> None:
    writer.model_copy(update={"filename": filename}).gather(parts)
