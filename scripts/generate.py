"""Write `schemas/` and `docs/stages/` from the stages' declarations: python scripts/generate.py"""

import json
from pathlib import Path

from urbanlas.formats.specification import specification_schema
from urbanlas.pipeline.reference import reference_page, summary_of
from urbanlas.pipeline.registry import own_stages, stage_class
from urbanlas.pipeline.schema import pipeline_schema, stage_schema

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("schemas", "docs/stages")


def generated() -> dict[Path, str]:
    """Return the text that each generated file should have."""
    schemas = {"pipeline": pipeline_schema(), "specification": specification_schema()}
    schemas |= {name: stage_schema(name) for name in own_stages()}
    files = {
        ROOT / "schemas" / f"{name}.schema.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        for name, schema in schemas.items()
    }
    index = "# Stages\n\n`scripts/generate.py` writes these pages from the stages themselves.\n\n"
    index += "| stage | what it does |\n|---|---|\n"
    for name in own_stages():
        files[ROOT / "docs" / "stages" / f"{name}.md"] = reference_page(stage_class(name))
        index += f"| [{name}]({name}.md) | {summary_of(stage_class(name))} |\n"
    return files | {ROOT / "docs" / "stages" / "README.md": index}


def present() -> set[Path]:
    """Return the files that are in the generated folders now."""
    return {path for folder in FOLDERS for path in (ROOT / folder).glob("*")}


if __name__ == "__main__":
    wanted = generated()
    for stale in present() - set(wanted):
        stale.unlink()
    for path, text in wanted.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8", newline="\n")
