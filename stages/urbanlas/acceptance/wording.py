"""The result of a check in words, for the terminal and the page."""

import re
from typing import Any

from urbanlas.acceptance.findings import FAIL, NOT_MEASURED, PASS, REPORTED, WARNING, RuleFinding, several
from urbanlas.core.classes import class_name

_SHOWN = 3
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def value_text(rule: dict[str, Any]) -> str:
    """Return a rule's measured value with its unit."""
    return RuleFinding(rule["verdict"], unit=rule["unit"]).shown(rule["value"]).strip()


def limit_text(rule: dict[str, Any]) -> str:
    """Return a rule's limit with its sign."""
    shown = RuleFinding(rule["verdict"], unit=rule["unit"]).shown(rule["limit"]).strip()
    return "0" if rule["limit"] == 0 else f"{rule['comparison']} {shown}".removeprefix("= ").strip()


def detail_text(detail: dict[str, Any]) -> str:
    """Return a detail with its file and its place."""
    place = f", at {detail['x']}, {detail['y']}" if "x" in detail else ""
    return (f"{detail['file']}: " if "file" in detail else "") + f"{detail['text']}{place}"


def overview(result: dict[str, Any]) -> list[tuple[str, str]]:
    """Return what was checked, as labels and texts."""
    files, lines = result["files"], []
    if files:
        kinds = sorted(
            {f"LAS {each['las_version']}, format {each['point_format']}, {each['time']}" for each in files}
        )
        lines.append(("points", f"{result['points']:,} in {several(len(files), 'file')}: {'; '.join(kinds)}"))
    lines.append(("CRS", result["crs"]))
    if boxes := [each["bounds"] for each in files if each["bounds"]]:
        ends = list(zip(*boxes, strict=True))
        spans = (f"{axis} {min(ends[i]):.10g} to {max(ends[i + 3]):.10g}" for i, axis in enumerate("XYZ"))
        lines.append(("extent", ", ".join(spans)))
    if result["strips"]:
        lines.append(("strip IDs", _some(list(map(str, result["strips"])), 12)))
    return lines + [(name, _some(result[name], 3) or "none found") for name in ("terrain", "breaklines")]


def conclusion(result: dict[str, Any]) -> str:
    """Return the number of rules with each verdict."""
    counts = result["counts"]
    words = {FAIL: "failed", WARNING: "with a warning", PASS: "passed", REPORTED: "with no limit"}
    words[NOT_MEASURED] = NOT_MEASURED
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in words.items() if verdict in counts)


def describe_check(result: dict[str, Any]) -> str:
    """Return the result as text for a terminal."""
    lines = [f"{label:<12}{text}" for label, text in overview(result)]
    for number, (code, count) in enumerate(result["classes"].items()):
        withheld = f", {result['withheld'][code]:,} withheld" if code in result["withheld"] else ""
        name, share = class_name(int(code)).removeprefix(f"class {code}"), 100 * count / result["points"]
        lines.append(
            f"{'classes' * (not number):<12}{code:>3} {name:<20}{count:>14,}{share:7.1f} %{withheld}"
        )
    lines += ["", *(f"note: {note}" for note in result["notes"])] * bool(result["notes"])

    sources = list(dict.fromkeys(rule["source"] for rule in result["rules"] if rule["source"]))
    lines += ["", f"{'verdict':<14}{'rule':<49}{'measured':<18}{'limit':<19}{'source' * bool(sources)}"]
    for rule in result["rules"]:
        verdict = rule["verdict"].upper() if rule["verdict"] in (FAIL, WARNING) else rule["verdict"]
        source = f"[{sources.index(rule['source']) + 1}]" if rule["source"] else ""
        lines.append(
            f"{verdict:<14}{rule['title']:<49}{value_text(rule):<17} {limit_text(rule):<18} {source}"
        )
        faults = [
            each for each in rule["details"] if not each.get("excused") and rule["verdict"] in (FAIL, WARNING)
        ]
        remarks = [rule["note"], *map(detail_text, faults[:_SHOWN])]
        remarks.append("More are listed by --json and --report." * (len(faults) > _SHOWN))
        lines += [f"{'':<16}{remark}" for remark in remarks if remark]
    lines += ["", *(f"[{number}] {source}" for number, source in enumerate(sources, 1))] * bool(sources)
    title = result["specification"] or "No specification"
    lines += ["", f"{title}: {conclusion(result)}."]
    # A file's name must not move the terminal's cursor or forge a line.
    return "\n".join(_CONTROL.sub("?", line.rstrip().replace("\n", "?")) for line in lines)


def _some(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
