"""The manual's examples work as printed.

Blocks fenced as json, python and sh are run, in a page's order. Those fenced as shell need files or machines
of the user's own, so their commands are only parsed.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from examples import write_tiles
from real_pdal import needs_plugin
from urbanlas.cli.main import cli as program

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]


def test_every_link_in_the_docs_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            linked = page.parent / target if target else page
            titles = (
                re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8")) if anchor and linked.exists() else []
            )
            anchors = [re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles]
            if not linked.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert not broken


def commands(block):
    lines = re.sub(r"(?m)^scripts/run ", "urbanlas ", block.replace("\\\n", " ")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("urbanlas ")]


def parse_only(words):
    command = program
    while hasattr(command, "get_command"):
        command = command.get_command(None, words.pop(0))
    command.make_parser(command.context_class(command)).parse_args(
        [word for word in words if "." not in word[:12] or word[0] != "-"]
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[needs_plugin] if page.name == "pdal.md" else [])
        for page in PAGES
        if page.parent.name != "stages"
    ],
)
def test_a_pages_examples_run(page, workspace, cli):
    shutil.copytree(ROOT / "pipelines", "pipelines")
    write_tiles(workspace / "tiles")
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8")):
        runs = commands(block) if language == "sh" else []
        if language == "json" and (block.startswith("[") or '"pipeline"' in block):
            json.loads(block)
            Path("example.json").write_text(block, "utf-8")
            runs = [["pipeline", "example.json"]]
        elif language == "python":
            exec(block, {})
        elif language == "shell":
            for words in commands(block):
                parse_only(words)
        for words in runs:
            result = cli(*words)
            assert result.status == 0, f"{shlex.join(words)}\n{result.err}"
