"""Calling PDAL: plans that hold its stages, and whole pipelines run in it."""

import time
from collections.abc import Collection, Sequence
from functools import partial

from urbanlas.core.files import together
from urbanlas.pdal.export import export
from urbanlas.pdal.foreign import Engine, check_whole, drops_waveforms, foreign_stage, may_split
from urbanlas.pdal.handover import run_staged
from urbanlas.pdal.install import required_pdal
from urbanlas.pipeline.external import split_metadata
from urbanlas.pipeline.parse import Step, expand_patterns
from urbanlas.pipeline.plan import Plan, check_files, make_plan
from urbanlas.pipeline.run import Outcome, timed_entries


def plan_for(steps: Sequence[Step], given: Collection[str] | None = None, engine: Engine = "auto") -> Plan:
    """Return a checked plan, as `make_plan` does, which may hold PDAL's stages.

    The engine "auto" gives PDAL the stages that we lack, and "builtin" refuses them. A plan for "pdal" is
    for `run_in_pdal`.
    """
    expanded = expand_patterns(steps)
    splits, waveforms = may_split(expanded), drops_waveforms(expanded)
    plan = make_plan(steps, given, partial(foreign_stage, engine=engine, splits=splits, waveforms=waveforms))
    if engine == "pdal":
        check_whole(steps)
    return plan


def run_in_pdal(plan: Plan) -> Outcome:
    """Run a whole plan in PDAL, with our stages in its `filters.python`. No points come back."""
    check_files(plan)
    began = time.perf_counter()
    stages = export(plan)
    with together():
        metadata = run_staged(required_pdal(), stages, stream=True)
    summaries = split_metadata([stage["type"] for stage in stages], metadata)
    return Outcome(stages=timed_entries(summaries, time.perf_counter() - began))
