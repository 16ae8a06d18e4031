"""A stage's reference page, generated from its declaration."""

import inspect
import json
from collections.abc import Iterable

from urbanlas.core.dimensions import LAYER, split_type
from urbanlas.core.stage import Stage, tile_buffer
from urbanlas.pipeline.options import describe_values, make_stage, options_schema
from urbanlas.pipeline.parse import parse_steps


def summary_of(declaration: type[Stage]) -> str:
    """Return the first line of a stage's description."""
    return (declaration.__doc__ or "").strip().partition("\n")[0]


def reference_page(declaration: type[Stage], as_table: bool = True) -> str:
    """Return the page in Markdown. Without `as_table` the options are a list, which suits a terminal."""
    details = inspect.cleandoc(declaration.__doc__ or "").partition("\n")[2].strip()
    parts = [f"# {declaration.name}", summary_of(declaration)]
    if declaration.example:
        stages = ",\n".join(f"  {json.dumps(entry, ensure_ascii=False)}" for entry in declaration.example)
        parts.append(f"```json\n[\n{stages}\n]\n```")
    parts += [details, _flow(declaration), "## Options", _options(declaration, as_table)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _flow(declaration: type[Stage]) -> str:
    """Say what the stage, as set in its example, needs and gives."""
    steps = parse_steps(list(declaration.example), "example") if declaration.example else []
    step = next((step for step in steps if step.type == declaration.name), None)
    if step is None:
        return ""
    known = options_schema(declaration).get("properties", {})
    stage = make_stage(
        declaration, {key: step.options[key] for key in step.options if key in known}, step.place
    )
    facts = {"needs": _names(stage.needs()), "gives": _names(stage.gives())}
    facts["needs a tile buffer of"] = f"{tile_buffer(stage):g} m" if tile_buffer(stage) else ""
    lines = [f"- {what}: {value}" for what, value in facts.items() if value]
    return "\n".join(["As set in the example, it", "", *lines]) if lines else ""


def _names(names: Iterable[str]) -> str:
    return ", ".join(
        f"layer `{name.removeprefix(LAYER)}`" if name.startswith(LAYER) else f"`{split_type(name)[0]}`"
        for name in names
    )


def _options(declaration: type[Stage], as_table: bool) -> str:
    schema = options_schema(declaration)
    lines = ["| option | default | meaning | takes |", "|---|---|---|---|"] if as_table else []
    for key, option in schema.get("properties", {}).items():
        default = "unset" if option.get("default") is None else f"`{json.dumps(option['default'])}`"
        default = "required" if key in schema.get("required", ()) else default
        meaning, takes = option.get("description", ""), describe_values(option)
        if as_table:
            cells = (cell.replace("|", "\\|") for cell in (f"`{key}`", default, meaning, takes))
            lines.append(f"| {' | '.join(cells)} |")
        else:
            lines.append(f"- `{key}` ({default}): {meaning}\n  Takes {takes}.")
    return "\n".join(lines) if schema.get("properties") else "None."
