"""A pipeline of ours as plain PDAL JSON."""

from dataclasses import dataclass
from typing import Any

from urbanlas.core.dimensions import LAYER, held_as, split_type
from urbanlas.core.errors import UsageError
from urbanlas.formats.las.fields import parse_extra_dims, standard_fields
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.flags import FLAGS
from urbanlas.pdal.foreign import PdalStage, options_for_pdal
from urbanlas.pdal.hosted import SEVERAL, declared
from urbanlas.pdal.hosted_job import keeps_points
from urbanlas.pdal.install import Pdal, find_pdal
from urbanlas.pipeline.parse import FORMAT_KEY, FORMAT_VERSION
from urbanlas.pipeline.pdal_names import LAS_WRITERS, PDAL_STAGES
from urbanlas.pipeline.plan import Node, Plan, in_series

Json = dict[str, Any]

_SOURCE = f"import urbanlas; run = urbanlas.stage('{SEVERAL}', globals())"
_OURS_ONLY = ("units", "vertical_units")
_NOT_IN_COPC = ("compression", "major_version", "minor_version", "dataformat_id")
_NEWER_NAMES = {"spatialreference": "override_srs"}


@dataclass
class _Part:
    """Nodes that become one stage of PDAL's: a `filters.python` if `hosted`, else the one node itself."""

    nodes: list[Node]
    hosted: bool
    inputs: list[int]
    """The parts that feed it, by position."""

    def needs(self) -> set[str]:
        return {name for node in self.nodes for name in node.needs()}

    def gives(self) -> dict[str, str]:
        return dict(split_type(name) for node in self.nodes for name in node.stage.gives())

    def has_layers(self) -> bool:
        return any(name.startswith(LAYER) for name in self.gives())


def export(plan: Plan) -> list[Json]:
    """Return the stages of a PDAL pipeline that does what `plan` does.

    If a PDAL is installed and lacks a standard filter that we have, ours is used in its place.
    """
    parts = _parts(plan, find_pdal())
    later = _downstream(parts)
    stages = [
        _hosted(parts, position, later) if part.hosted else _native(part.nodes[0])
        for position, part in enumerate(parts)
    ]
    _link(parts, stages)
    if not parts[0].hosted:
        return stages
    # filters.python runs only on points, so a pipeline of rasters alone is given one.
    return [{"type": "readers.faux", "count": 1, "mode": "constant"}, *stages]


def _options(node: Node) -> Json:
    """Return a stage's options under the names that PDAL lists."""
    return {_NEWER_NAMES.get(key, key): value for key, value in options_for_pdal(node.step).items()}


def _is_hosted(node: Node, pdal: Pdal | None) -> bool:
    step = node.step
    if isinstance(node.stage, PdalStage):
        return False
    if step.type not in PDAL_STAGES:
        return True
    for key in _options(node):
        lacks = key in _OURS_ONLY or (pdal is not None and not pdal.takes(step.type, [key]))
        if lacks and step.type.startswith("filters."):
            return True
        if lacks:
            advice = 'Use "override_srs".' if key in _OURS_ONLY else "Leave it out, or upgrade PDAL."
            raise UsageError(f'{step.place}: PDAL has no option "{key}" here. {advice}')
    return False


def _parts(plan: Plan, pdal: Pdal | None) -> list[_Part]:
    parts: list[_Part] = []
    homes: list[int] = []
    for position, (node, follows) in enumerate(zip(plan, in_series(plan), strict=True)):
        hosted = _is_hosted(node, pdal)
        neighbours = (node.stage, plan[position - 1].stage)
        if hosted and follows and parts[-1].hosted and all(map(keeps_points, neighbours)):
            parts[-1].nodes.append(node)
        else:
            parts.append(_Part([node], hosted, [homes[source] for source in node.inputs]))
        homes.append(len(parts) - 1)
    for part in parts:
        if part.hosted and not part.inputs and len(parts) > 1:
            raise UsageError(
                f"{part.nodes[0].step.place}: what it reads cannot pass to PDAL's stages. Run this pipeline "
                'with the engine "auto".'
            )
    return parts


def _downstream(parts: list[_Part]) -> list[set[int]]:
    later: list[set[int]] = [set() for _ in parts]
    for position in reversed(range(len(parts))):
        for source in parts[position].inputs:
            later[source] |= {position, *later[position]}
    return later


def _native(node: Node) -> Json:
    if isinstance(node.stage, PdalStage):
        return node.stage.to_json()
    stage = {"type": node.step.type, **_options(node)}
    is_pts = node.step.type == "readers.text" and str(stage["filename"]).lower().endswith(".pts")
    if is_pts and not stage.keys() & {"header", "separator", "skip"}:
        return stage | {"type": "readers.pts"}  # PDAL's text reader does not know this format.
    if node.step.type == "readers.las":
        return stage if "extra_dims" in stage else stage | {"use_eb_vlr": stage.get("use_eb_vlr", True)}
    if isinstance(node.stage, LasWriter):
        if node.stage.promises_copc():  # PDAL's writers.las would write plain LAZ under COPC's name.
            stage = {key: stage[key] for key in stage if key not in _NOT_IN_COPC} | {"type": "writers.copc"}
        # "all" keeps the input's extra bytes; of new dimensions, PDAL is told only of those asked for.
        return stage | {"forward": "all", "extra_dims": "all"}
    return stage


def _hosted(parts: list[_Part], position: int, later: list[set[int]]) -> Json:
    part = parts[position]
    after = [parts[each] for each in sorted(later[position])]
    steps = [{"type": node.step.type, **node.step.options} for node in part.nodes]
    arguments: Json = {FORMAT_KEY: FORMAT_VERSION, SEVERAL: steps}
    added, discarded = _dimensions(part, after) if part.inputs else ([], [])
    if discarded:
        arguments["discard"] = discarded
    if not part.inputs:
        arguments["own_input"] = True
    if (giver := _layer_giver(parts, position)) is not None:
        arguments["layers_in"] = f"layers{giver + 1}"
    if any(_layer_giver(parts, each) == position for each in later[position]):
        arguments["layers_out"] = f"layers{position + 1}"
    return {
        "type": "filters.python",
        "module": f"urbanlas_stage{position + 1}",  # PDAL runs each script as the module of this name.
        "function": "run",
        "source": _SOURCE,
        **({"add_dimension": added} if added else {}),
        "pdalargs": arguments,
    }


def _layer_giver(parts: list[_Part], position: int) -> int | None:
    """Return the nearest `filters.python` before a hosted part, if that or an earlier one has layers."""
    if not parts[position].hosted:
        return None
    before = []
    while parts[position].inputs:
        position = parts[position].inputs[0]
        before += [position] if parts[position].hosted else []
    return before[0] if any(parts[each].has_layers() for each in before) else None


def _dimensions(part: _Part, after: list[_Part]) -> tuple[list[str], list[str]]:
    """Return the `add_dimension` entries of a part, and the new dimensions that nothing after it wants."""
    writers = [each.nodes[0] for each in after if each.nodes[0].step.type in LAS_WRITERS]
    others = [each for each in after if each.nodes[0] not in writers]
    asked = {
        name: dtype
        for node in writers
        for name, dtype in parse_extra_dims(getattr(node.stage, "extra_dims", "all"), part.gives()).items()
    }
    wants_all = (
        not writers or "all" in asked or any(isinstance(each.nodes[0].stage, PdalStage) for each in others)
    )
    added, discarded = [], []
    for name, dtype in part.gives().items():
        if name.startswith(LAYER) or name in FLAGS:
            continue
        is_read = any(held_as(need, [name]) == name for each in others for need in each.needs())
        if wants_all or is_read or name in asked or name in standard_fields(10):
            added.append(declared(name, dtype if is_read else asked.get(name) or dtype))
        else:
            discarded.append(name)
    return added, discarded


def _link(parts: list[_Part], stages: list[Json]) -> None:
    """Add `tag` and `inputs` where order does not imply them, and the single last stage that PDAL needs."""
    chosen = [part.nodes[-1].step.tag for part in parts]
    tags = [
        tag if tag and chosen.count(tag) == 1 else f"urbanlas{place + 1}" for place, tag in enumerate(chosen)
    ]
    pending: list[int] = []
    named = {place for place, tag in enumerate(chosen) if tag}
    for place, part in enumerate(parts):
        if part.inputs and part.inputs != pending:
            stages[place]["inputs"] = [tags[source] for source in part.inputs]
            named.update(part.inputs)
        pending = [place] if part.inputs else [*pending, place]
    ends = sorted(set(range(len(parts))) - {source for part in parts for source in part.inputs})
    if len(ends) > 1:
        stages.append({"type": "filters.merge", "inputs": [tags[place] for place in ends]})
        named.update(ends)
    for place in named:
        stages[place]["tag"] = tags[place]
