"""Gathering the tiles' rasters and vectors into the survey's products."""

import os
from collections.abc import Sequence
from pathlib import Path

from urbanlas.assess.listed_areas import STAGE
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.geotiff import copy_as_geotiff
from urbanlas.survey.chain import is_raster
from urbanlas.survey.record import Entry, digest, fingerprint
from urbanlas.survey.work import Run


def gather_products(run: Run, entries: Sequence[Entry]) -> list[Path]:
    """Make each product from the finished tiles' parts, unless it stands and they are the same."""
    record, made = run.record, []
    for number, writer in run.chain.product_writers.items():
        whole = run.chain.whole_name(writer)
        parts = [record.path_of(name) for entry in entries for name in entry["products"][str(number)]]
        if not parts:
            continue
        name, signature = _entry_name(run, writer), digest(record.stamped(parts))
        entry = record.load(name)
        if not record.holds(entry, signature):
            summary: Summary = {}
            if run.chain.single and is_raster(writer):
                mosaic = record.scratch / "mosaic.vrt"
                files = _gather(writer, parts, str(mosaic)).get("files", ())
                copy_as_geotiff(mosaic, whole)
                summary["files"] = [path for path in files if not Path(path).is_relative_to(record.scratch)]
            else:
                summary = _gather(writer, parts, whole)
            outputs = record.stamped(
                [path for path in (whole, *summary.pop("files", ())) if os.path.exists(path)]
            )
            for stale in entry.get("outputs", {}).keys() - outputs.keys():  # A tile was dropped, or cut anew.
                if fingerprint(record.path_of(stale)) == entry["outputs"][stale]:
                    record.path_of(stale).unlink(missing_ok=True)
            entry = {"state": "done", "signature": signature, "outputs": outputs}
            if writer.name == STAGE:
                entry["summary"] = summary
            record.save(name, entry)
        tiles, paths = Path(os.path.abspath(whole)).with_suffix(""), map(record.path_of, entry["outputs"])
        made += [path for path in paths if path.parent != tiles] or [parts[0].parent]
    return made


def gathered_areas(run: Run) -> Summary | None:
    """Return the summary of the review areas that this run or an earlier one gathered, if any."""
    writers = [writer for writer in run.chain.product_writers.values() if writer.name == STAGE]
    return run.record.load(_entry_name(run, writers[0])).get("summary") if writers else None


def _entry_name(run: Run, writer: Writer) -> str:
    return f"products/{digest(run.record.name_of(run.chain.whole_name(writer)))}"


def _gather(writer: Writer, parts: Sequence[Path], filename: str) -> Summary:
    return writer.model_copy(update={"filename": filename}).gather(parts)
