"""JSON as PDAL reads it, with comments, and with errors that say where and what to do."""

import json
import math
import re
from typing import Any, NoReturn

from urbanlas.core.errors import UsageError

MAX_BYTES = 16 << 20
MAX_NESTING = 64

_TOKEN = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|//[^\n]*|/\*.*?(?:\*/|\Z)|[\[\]{}]', re.DOTALL)
BACKSLASH_ADVICE = 'In a Windows path, write "/" or "\\\\" for each backslash.'


def parse_json(text: str, origin: str) -> Any:
    """Return the value that `text` holds. `origin` names the text in an error."""
    if len(text) > MAX_BYTES:
        raise UsageError(f"{origin}: larger than the limit of {MAX_BYTES:,} bytes.")
    text = text.removeprefix("\ufeff")
    try:
        text = _without_comments(text)
        if not text.strip():
            raise ValueError("it is empty; a pipeline is a JSON array of stages")
        return json.loads(text, object_pairs_hook=_unique, parse_constant=_refuse, parse_float=_finite)
    except json.JSONDecodeError as error:
        raise UsageError(f"{origin}, line {error.lineno}, column {error.colno}: {_advice(error)}") from None
    except ValueError as error:
        raise UsageError(f"{origin}: {str(error).partition('; use sys')[0]}.") from None


def _without_comments(text: str) -> str:
    """Blank the comments out, so that lines and columns stay where they are."""
    depth = 0

    def blank(match: re.Match[str]) -> str:
        nonlocal depth
        token = match.group()
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if depth > MAX_NESTING:
            raise json.JSONDecodeError(f"nested deeper than the limit of {MAX_NESTING}", text, match.start())
        if token.startswith("/*") and not token[2:].endswith("*/"):
            raise json.JSONDecodeError("this comment is never closed", text, match.start())
        return re.sub(r"[^\n]", " ", token) if token.startswith("/") else token

    return _TOKEN.sub(blank, text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f'the key "{key}" stands twice in one object; keep one')
        members[key] = value
    return members


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word[:40]} is not a number that JSON can hold")


def _finite(word: str) -> float:
    return float(word) if math.isfinite(float(word)) else _refuse(word)


def _advice(error: json.JSONDecodeError) -> str:
    here, before = error.doc[error.pos : error.pos + 1], error.doc[: error.pos].rstrip()[-1:]
    if "escape" in error.msg:
        return f"a single backslash. {BACKSLASH_ADVICE}"
    if error.msg == "Extra data":
        return "more text follows the pipeline. A file holds one array of stages."
    if not here:
        return "the text ends early. A closing bracket is missing."
    if "trailing comma" in error.msg or (here in "]}" and before == ","):
        return "a comma with nothing after it. Remove it."
    if here in "'“”‘’":
        return 'JSON takes only straight double quotes (").'
    if here == "`":
        return "a Markdown fence (```) is no part of the pipeline. Remove it."
    if "','" in error.msg:
        return "a comma or a closing bracket is missing before this."
    if "control character" in error.msg or "Unterminated" in error.msg:
        return "this text in quotes is not closed on its line."
    return error.msg[0].lower() + error.msg[1:] + "."
