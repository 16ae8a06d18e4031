"""A validated pipeline: every stage instantiated, linked to its inputs, and checked for what it reads."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from urbanlas.core.dimensions import LAYER, TYPES, split_type
from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.files import check_writable, same_file
from urbanlas.core.stage import Reader, Stage
from urbanlas.pipeline.external import ExternalStage
from urbanlas.pipeline.options import branches, make_stage, options_schema
from urbanlas.pipeline.parse import Step, expand_patterns
from urbanlas.pipeline.pdal_names import LAS_WRITERS, PDAL_STAGES
from urbanlas.pipeline.registry import own_stages, stage_class
from urbanlas.pipeline.where import KEYS as WHERE_KEYS
from urbanlas.pipeline.where import Where
from urbanlas.standard.values import is_readable

CALLER = -1
"""Stands, among a node's inputs, for the points that the caller hands to the pipeline."""

MAX_COPIES = 1000

_ANY_DIMENSION = "*"
"""Among the dimensions present: a stage of PDAL's came before, which may have added any."""
_USUAL_DIMENSIONS = frozenset(TYPES) - {"HeightAboveGround", "TreeID"}
_USUAL_MAKERS = {"HeightAboveGround": "filters.height", "TreeID": "filters.trees"}


@dataclass(frozen=True)
class Node:
    """A stage in its place in a pipeline."""

    step: Step
    stage: Stage
    inputs: tuple[int, ...]
    """The nodes that feed it, by position."""
    where: Where | None = None

    def needs(self) -> tuple[str, ...]:
        """Return the dimensions and layers that the stage and its `where` read."""
        return (*self.stage.needs(), *(self.where.condition.names if self.where else ()))

    def files(self, role: Literal["input", "output"]) -> Iterator[str]:
        """Give the files that its options name in this role."""
        if isinstance(self.stage, ExternalStage):
            if self.stage.filename and (self.stage.family == "readers") == (role == "input"):
                yield self.stage.filename
            return
        for key, schema in options_schema(type(self.stage)).get("properties", {}).items():
            if any(form.get("items", form).get("file") == role for form in branches(schema)):
                value = getattr(self.stage, key)
                yield from [value] if isinstance(value, str) else value or ()


Plan = list[Node]
Resolver = Callable[[Step, Mapping[str, Any]], ExternalStage | None]
"""Given a step and its own options, returns the stage if another program is to run it."""


def make_plan(
    steps: Sequence[Step], given: Collection[str] | None = None, external: Resolver | None = None
) -> Plan:
    """Check a pipeline, reading no point. `given` names the dimensions of the caller's points, if any.

    Without `external`, only built-in stages and plugins are known. `pdal.engine.plan_for` adds PDAL's.
    """
    plan = _link(expand_patterns(steps), given is not None, external)
    _check_copies(plan)
    _check_needs(plan, given or ())
    _check_clashes(plan)
    return plan


def _link(steps: Sequence[Step], fed: bool, external: Resolver | None) -> Plan:
    plan: Plan = []
    tags: dict[str, list[int]] = {}
    pending = [CALLER] if fed else []
    for position, step in enumerate(steps):
        stage, where = _make(step, external)
        for tag in step.inputs:
            if tag not in tags:
                raise UsageError(f'{step.place}: no earlier stage has the tag "{tag}".{suggest(tag, tags)}')
        inputs = [node for tag in step.inputs for node in tags[tag]] or pending
        is_reader = isinstance(stage, Reader) or step.type.startswith("readers.")
        if is_reader and not (isinstance(stage, Reader) and stage.joins and inputs):
            if step.inputs:
                raise UsageError(f'{step.place}: a reader takes no "inputs".')
            inputs, pending = [], [*pending, position]
        elif not inputs:
            raise UsageError(f"{step.place} has no points to work on. Put a reader before it.")
        else:
            pending = [position]
        if step.tag:
            twins = tags.setdefault(step.tag, [])
            if twins and plan[twins[0]].step.number != step.number:
                raise UsageError(f'{step.place}: the tag "{step.tag}" is used twice.')
            twins.append(position)
        plan.append(Node(step, stage, tuple(inputs), where))
    return plan


def _make(step: Step, external: Resolver | None) -> tuple[Stage, Where | None]:
    # On a reader or a merge `where` is an option like any that we lack.
    common = () if step.type.startswith("readers.") or step.type == "filters.merge" else WHERE_KEYS
    options = {key: value for key, value in step.options.items() if key not in ("user_data", *common)}
    if external and (stage := external(step, options)):
        return stage, None
    try:
        declaration = stage_class(step.type)
    except UsageError as error:
        raise UsageError(f"{step.origin}, stage {step.number}: {error}") from None
    return make_stage(declaration, options, step.place), Where.of(step.options, step.place)


def _check_copies(plan: Plan) -> None:
    """Refuse branches that rejoin again and again, since each time doubles the points."""
    most = MAX_COPIES * max(sum(not node.inputs for node in plan), 1)
    routes = {CALLER: 1}
    for position, node in enumerate(plan):
        routes[position] = sum(routes[source] for source in node.inputs) or 1
        if routes[position] > most:
            raise UsageError(
                f'{node.step.place} would get over {MAX_COPIES:,} copies of the points. Check the "inputs".'
            )


def _check_needs(plan: Plan, given: Collection[str]) -> None:
    present: dict[int, set[str]] = {CALLER: set(given)}
    for position, node in enumerate(plan):
        if isinstance(node.stage, Reader) and not node.inputs:
            present[position] = _offered(node.stage)
            continue
        have = set().union(*(present[source] for source in node.inputs))
        if isinstance(node.stage, ExternalStage) and node.stage.family != "writers":
            have.add(_ANY_DIMENSION)
        # A name that the user typed may be spelt as PDAL allows. One that a stage declares is exact.
        exact = set(node.stage.reads if node.step.type in PDAL_STAGES else node.stage.needs())
        for need in dict.fromkeys(node.needs()):
            if need not in exact and is_readable(need, have):
                continue
            if need not in have and (need.startswith(LAYER) or _ANY_DIMENSION not in have):
                what = f'the layer "{need.removeprefix(LAYER)}"' if need.startswith(LAYER) else need
                raise UsageError(f"{node.step.place} needs {what}.{_way_out(need, have)}")
        present[position] = have | {split_type(name)[0] for name in node.stage.gives()}


def _offered(reader: Reader) -> set[str]:
    try:
        names = reader.offers()
    except UrbanlasError:  # The run reports the file; the rest of the pipeline can still be checked.
        names = (*_USUAL_DIMENSIONS, *reader.gives())
    return {split_type(name)[0] for name in names}


def _way_out(need: str, have: set[str]) -> str:
    if need in _USUAL_MAKERS:
        return f" Put {_USUAL_MAKERS[need]} before it."
    if need == "Classification":
        return " Put filters.ground before it."
    if need.startswith(LAYER):
        layer = need.removeprefix(LAYER)
        if layer in ("red", "green", "blue", "nir"):
            return ' Put readers.image before it, with that band in "bands".'
        if f"raster.{layer.removesuffix('_last')}" in own_stages():
            return f" Put raster.{layer.removesuffix('_last')} before it."
        makers = [name for name in own_stages() if need in stage_class(name).writes]
        if makers:
            return f" Put {' or '.join(makers)} before it."
        hint = suggest(layer, [name.removeprefix(LAYER) for name in have if name.startswith(LAYER)])
        return hint or " No earlier stage makes it."
    return suggest(need, have) or " The input lacks it, and no earlier stage makes it."


def _check_clashes(plan: Plan) -> None:
    """Refuse two outputs of one name, and an output on an input, but for a LAS file rewritten in place."""
    written: list[str] = []
    for node in plan:
        for output in node.files("output"):
            if any(same_file(output, other) for other in written):
                raise UsageError(f"{node.step.place}: {output} is written twice. Give one another name.")
            written.append(output)
            for reader in plan:
                in_place = reader.step.type == "readers.las" and node.step.type in LAS_WRITERS
                if not in_place and any(same_file(output, name) for name in reader.files("input")):
                    raise UsageError(
                        f"{node.step.place}: {output} is an input. Give the output another name."
                    )


def in_series(plan: Plan) -> list[bool]:
    """Return whether each node takes only the output of the one before it, and is alone in taking that."""
    takers = Counter(source for node in plan for source in node.inputs)
    return [at > 0 and node.inputs == (at - 1,) and takers[at - 1] == 1 for at, node in enumerate(plan)]


def missing_inputs(plan: Plan) -> list[str]:
    """Return the input files that do not exist. A pattern or an address is left to its stage."""
    names = (name for node in plan for name in node.files("input"))
    return [
        name
        for name in names
        if not os.path.exists(name) and not name.startswith("/vsi") and "://" not in name
    ]


def check_files(plan: Plan) -> None:
    """Refuse, before the work is done, a file that could not be written or joined in after it."""
    check_joined(plan)
    for node in plan:
        for output in node.files("output"):
            check_writable(output)


def check_joined(plan: Plan) -> None:
    """Refuse an image or the like that could not be joined to the points."""
    for node in plan:
        if isinstance(node.stage, Reader) and node.stage.joins and node.inputs:
            node.stage.offers()
