"""Running a pipeline over many files, or one very large one, as if over the whole area at once."""

import os
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from tqdm import tqdm

from urbanlas.assess.facts import Facts, run_facts
from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import check_writable, same_file
from urbanlas.formats.las.header import read_header
from urbanlas.pdal.engine import Engine
from urbanlas.pipeline.parse import Step
from urbanlas.survey import memory as sizing
from urbanlas.survey import tasks
from urbanlas.survey.chain import Chain, Naming
from urbanlas.survey.fitting import fit_stages
from urbanlas.survey.index import TileIndex, build_index, check_clashes, first_readable
from urbanlas.survey.inputs import chosen_tiles, output_name, tile_names
from urbanlas.survey.products import gather_products, gathered_areas
from urbanlas.survey.record import FOLDER, Entry, Record, digest, remove
from urbanlas.survey.tiling import plan_tiles
from urbanlas.survey.virtual import list_tiles
from urbanlas.survey.work import Input, Run, TileWork
from urbanlas.survey.workers import Task, Workers, attempt, start_workers

_KEPT_BYTES = 32 * sizing.GB
"""The most that the first pass leaves unpacked. The rest of a survey is unpacked when its turn comes."""


@dataclass
class PreparedSurvey:
    """A checked pipeline and its files, ready to run."""

    chain: Chain
    paths: Sequence[str]
    naming: Naming | None
    record: Record
    lasting: bool
    """The record outlives a run that succeeds."""
    files: list[str]
    """All that is read or written."""
    chosen: set[str]
    """The paths to work on. The others only give buffer points."""
    named: Sequence[str] = ()
    """The inputs as the user gave them."""


@dataclass
class SurveyOutcome:
    """The result of a survey's run."""

    facts: Facts
    written: list[str] = field(default_factory=list)
    """The folders of tiles and the gathered products."""


def prepare_survey(
    steps: Sequence[Step],
    paths: Sequence[str],
    naming: Naming | None = None,
    single: bool = False,
    engine: Engine = "auto",
    mirrored: str | None = None,
    only: Sequence[str] = (),
    named: Sequence[str] = (),
) -> PreparedSurvey:
    """Check the pipeline, the outputs' names and the files' coordinate systems, and write nothing.

    `naming` gives each input's output; without it the name in `writers.las` is a pattern for them. With
    `single` there is one input, and the run leaves just the files that it would if that fitted in memory.
    """
    chosen = chosen_tiles(only, paths) if only else set(paths)
    chain = replace(Chain.of(steps, first_readable(paths), single, engine), mirrored=mirrored)
    outputs = [*chain.point_outputs(paths[0], tile_names(paths)[0], naming).values()]
    outputs += [*map(chain.whole_name, chain.product_writers.values()), *chain.pdal_files.values()]
    home = Path(os.path.abspath(outputs[0] if outputs else uuid.uuid4().hex))
    if mirrored and naming and outputs:  # The record goes at the top, not in the first tile's subfolder.
        home = home.parents[len(Path(output_name(paths[0], mirrored)).parts) - 1] / home.name
    lasting = bool(outputs) and not single
    record = Record(home.with_name(FOLDER if lasting else f"{FOLDER}-{digest(home.name)[:8]}"))
    files = check_clashes(chain, paths, naming, record)
    build_index(chain, paths, naming, record)
    return PreparedSurvey(chain, paths, naming, record, lasting, files, chosen, named)


def run_survey(
    survey: PreparedSurvey,
    jobs: int | None = None,
    scheduler: str | None = None,
    memory: float | None = None,
    views: bool = False,
) -> SurveyOutcome:
    """Do what is missing or out of date. A tile that fails is reported in the facts and stops no other.

    `memory` is the bytes for each job. `views` adds each tile's pictures for a report.
    """
    began, record = time.perf_counter(), survey.record
    with record.locked(keep=survey.lasting), ExitStack() as stack:
        index = build_index(survey.chain, survey.paths, survey.naming, record)
        _clear_scratch(record, index.files)
        if jobs is None and not scheduler:
            size = max((file.record_size for file in index.files), default=0)
            jobs = sizing.default_jobs(
                [file.count for file in index.files if file.given in survey.chosen], size, memory
            )
        memory = memory or (
            sizing.DEFAULT_MEMORY if scheduler else sizing.default_memory(jobs or 1, len(survey.paths))
        )
        workers = cache(lambda: stack.enter_context(start_workers(jobs, scheduler, record.scratch)))

        run = Run(survey.chain, record, index.crs)
        coverages = _scan(run, index, survey.chosen, workers)
        readable = [file for file in index.files if file.given in coverages]
        run, works = plan_tiles(run, readable, [coverages[file.given] for file in readable], memory)
        run, learned = fit_stages(run, works)
        works = [replace(work, signature=digest(work.signature, learned)) for work in works]
        run = replace(run, views=sum(len(work.pieces) for work in works) if views else 0)
        entries, fresh = _run_tiles(run, works, index, survey.chosen, workers)
        stack.close()

        for file in index.files:
            if file.given in index.errors:
                attempt(partial(tasks.note, run, file, "failed", error=index.errors[file.given]))
        written = _point_folders(
            survey, [file for file in index.files if file.given in entries.keys() & survey.chosen]
        )
        written += map(_shown, list_tiles(run, index, entries, survey.named))
        written += map(
            _shown, gather_products(run, [entries[path] for path in survey.paths if path in entries])
        )
        areas = gathered_areas(run) if entries else None
        record.tidy()
    for path in sorted(index.errors.keys() - survey.chosen):
        index.warnings.append(f"a tile that may be a neighbour gives no buffer points: {index.errors[path]}")
    tiles = list(_tile_facts(survey, index, entries, fresh))
    facts = run_facts(
        [step.to_json() for step in survey.chain.steps], tiles, time.perf_counter() - began, areas
    )
    return SurveyOutcome(facts | {"warnings": index.warnings + facts["warnings"]}, written)


def _clear_scratch(record: Record, files: Sequence[Input]) -> None:
    """Of what a killed run left, keep the finished pieces and the copies of files that it replaced."""
    kept = {file.copy for file in files if file.read != file.found}
    for path in record.scratch.iterdir():
        if path not in kept and not path.name.startswith("pieces-"):
            remove(path)


def _progress(
    workers: Callable[[], Workers], todo: Sequence[Task], counted: Sequence[Task], what: str
) -> Iterator[Task]:
    if not todo:
        return
    layout, steps = "{desc:<10}{bar:30} {n}/{total}, {elapsed}, {remaining} left", set(counted)
    with tqdm(total=len(steps), desc=what, bar_format=layout, leave=False, disable=None) as bar:
        for task in workers().run(todo):
            bar.update(task in steps)
            yield task


def _scan(run: Run, index: TileIndex, chosen: set[str], workers: Callable[[], Workers]) -> dict[str, Array]:
    """Return each file's coverage, reading only the files that the record has none for."""
    coverages, todo = {}, {}
    room = min(_KEPT_BYTES, shutil.disk_usage(run.record.scratch).free // 4)
    for file in index.files:
        cells = run.record.load_coverage(file.entry, file.original)
        if cells is None:
            room -= file.count * file.record_size * (file.given in chosen)
            keep = file.given in chosen and room >= 0 and not file.copy.exists()
            todo[Task(partial(tasks.scan, run, file, keep))] = file
        else:
            coverages[file.given] = cells
    for task in _progress(workers, list(todo), list(todo), "reading"):
        assert task.result is not None
        if task.result.error:
            index.errors[todo[task].given] = task.result.error
        else:
            coverages[todo[task].given] = task.result.value
    return coverages


def _run_tiles(
    run: Run, works: Sequence[TileWork], index: TileIndex, chosen: set[str], workers: Callable[[], Workers]
) -> tuple[dict[str, Entry], set[str]]:
    """Return the entry of each tile that is now done, and which of them this run did."""
    files = {work.input.copy: work.input for work in works}
    entries: dict[str, Entry] = {}
    todo: list[Task] = []
    counted: list[Task] = []
    copying: dict[Path, Task] = {}
    finishing: dict[Task, TileWork] = {}
    drawing: dict[Task, Input] = {}
    for work in works:
        file, entry = work.input, run.record.load(work.input.entry)
        if run.record.holds(entry, work.signature):
            entries[file.given] = entry
            if (
                file.given in chosen
                and run.views
                and file.outputs
                and len(entry["facts"]) == 1
                and "views" not in entry["facts"][0]
            ):
                todo.append(Task(partial(tasks.add_views, run, file)))
                drawing[todo[-1]] = file
        elif file.given not in chosen:
            continue
        elif error := attempt(partial(_check_tile, run, file)).error:
            index.errors[file.given] = error
        else:
            for path in _copies(work):
                if path not in copying:
                    copying[path] = Task(partial(tasks.make_copy, run, files[path]))
                    todo.append(copying[path])
            after = [copying[path] for path in _copies(work)]
            pieces = [Task(partial(tasks.run_piece, run, work, piece), after) for piece in work.pieces]
            pieces = pieces if len(pieces) > 1 else []
            last = Task(partial(tasks.run_tile, run, work), pieces or after)
            finishing[last] = work
            todo += [*pieces, last]
            counted += [*pieces, last]

    fresh = set()
    users = Counter(path for work in finishing.values() for path in _copies(work))
    for task in _progress(workers, todo, [*counted, *drawing], "tiles"):
        assert task.result is not None
        if task in drawing and not task.result.error:
            entries[drawing[task].given] = task.result.value
        if work_done := finishing.get(task):
            if task.result.error:
                index.errors[work_done.input.given] = task.result.error
            else:
                entries[work_done.input.given] = task.result.value
                fresh.add(work_done.input.given)
            users.subtract(_copies(work_done))
            for path in _copies(work_done):
                if not users[path]:
                    remove(path)
    return entries, fresh


def _copies(work: TileWork) -> list[Path]:
    return list(
        dict.fromkeys([work.input.copy, *(path for piece in work.pieces for path in piece.neighbours)])
    )


def _check_tile(run: Run, file: Input) -> None:
    """Refuse, before its work is done, a tile that could not be written after it."""
    for number, path in file.outputs.items():
        check_writable(path)
        run.chain.point_writers[number].model_copy(update={"filename": path}).check_source(
            read_header(file.path)
        )
        if file.read != file.original and same_file(path, file.path) and not run.chain.repeatable:
            raise UrbanlasError(
                f"{file.given} is out of date, but this pipeline has rewritten it once and would change it "
                f"again. Restore the original, or delete {run.record.folder} to run on it as it is."
            )


def _point_folders(survey: PreparedSurvey, files: Sequence[Input]) -> list[str]:
    paths = [Path(path) for file in files for path in file.outputs.values()]
    for file in files:
        products = survey.chain.product_outputs(file.name, survey.record, has_core=False)
        paths += map(Path, products.values())
    return list(dict.fromkeys(_shown(path if len(survey.paths) == 1 else path.parent) for path in paths))


def _shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _tile_facts(
    survey: PreparedSurvey, index: TileIndex, entries: dict[str, Entry], fresh: set[str]
) -> Iterator[Facts]:
    files = {file.given: file for file in index.files}
    for path in filter(survey.chosen.__contains__, survey.paths):
        outputs = list(files[path].outputs.values()) if path in files else []
        tile = {
            "name": Path(path).name,
            "input": path,
            "output": _shown(Path(outputs[0])) if outputs else None,
        }
        if path not in entries:
            yield tile | {"state": "failed", "error": index.errors[path]}
            continue
        pieces = entries[path]["facts"]
        for number, facts in enumerate(pieces, 1):
            name = tile["name"] if len(pieces) == 1 else f"{tile['name']}, part {number} of {len(pieces)}"
            yield tile | facts | {"name": name, "state": "done" if path in fresh else "unchanged"}
