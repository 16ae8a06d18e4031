"""What a column's heading means: its name and its unit."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.wkt import FOOT, US_FOOT

X_SPELLINGS = "easting eastings east xcoord xcoordinate coordx pointx utmx utme rechtswert e"
Y_SPELLINGS = "northing northings north ycoord ycoordinate coordy pointy utmy utmn hochwert n"
Z_SPELLINGS = "elevation elev height altitude alt zcoord zcoordinate coordz pointz level h"


def _by_word(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


METRES = _by_word(
    {
        "m meter meters metre metres": 1.0,
        "cm centimeters centimetres": 0.01,
        "dm": 0.1,
        "mm millimeters millimetres": 0.001,
        "km": 1000.0,
        "ft foot feet ift": FOOT,
        "usft ftus sft usfeet ussurveyfoot ussurveyfeet": US_FOOT,
        "in inch inches": 0.0254,
        "yd yards": 3 * FOOT,
    }
)
RADIANS = _by_word(
    {"deg degree degrees": math.pi / 180, "rad radian radians": 1.0, "gon gons grad": math.pi / 200}
)

_UNITS = METRES.keys() | RADIANS.keys()
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+")
_LONGEST = 200


def unit_in(text: str) -> str:
    """Return the unit that a text such as "ft", "US ft" or "m above sea level" names; "" if none."""
    words = _words(text)
    if "".join(words) in _UNITS:
        return "".join(words)
    return next((word for word in words if word in _UNITS and word != "in"), "")


def unit_of(heading: str) -> str:
    """Return the unit in "Height (m)", "Height [ft]" or "height_cm"; "" if there is none."""
    return _parts(heading)[2]


def bare(heading: str) -> str:
    """Return a heading's letters and digits in lower case, without what stands in brackets."""
    return _parts(heading)[0]


def length_factor(unit: str, metres: float) -> float:
    """Return what turns a length in `unit` into one in units of `metres`.

    It is 1 if no unit of length is named, and between the kinds of foot, which headings seldom tell apart.
    """
    factor = METRES.get(unit, metres) / metres
    return 1.0 if math.isclose(factor, 1, rel_tol=1e-4) else factor


class ColumnNames:
    """The wanted columns. `spellings` gives each one's other headings, best first, between spaces."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self._known = {
            bare(spelling): (name, rank)
            for name, others in spellings.items()
            for rank, spelling in enumerate((name, *others.split()))
        }

    def among(self, headings: Sequence[str]) -> set[str]:
        """Return the wanted columns that some heading gives."""
        return {match[0] for match in map(self._match, headings) if match}

    def places(self, headings: Sequence[str], origin: str) -> dict[str, int]:
        """Return where each wanted column is. Of several headings for one, the best spelling counts."""
        best: dict[str, tuple[tuple[int, bool], int]] = {}
        ranked = sorted((match, place) for place, match in enumerate(map(self._match, headings)) if match)
        for (name, rank), place in ranked:
            if name in best and best[name][0] == rank:
                raise UrbanlasError(f'{origin}: two columns give "{name}". Remove or rename one.')
            best.setdefault(name, (rank, place))
        return {name: place for name, (_, place) in best.items()}

    def _match(self, heading: str) -> tuple[str, tuple[int, bool]] | None:
        whole, stem, _ = _parts(heading)
        if not (known := self._known.get(whole) or self._known.get(stem)):
            return None
        return known[0], (known[1], whole not in self._known or bool(_BRACKETS.search(heading)))


@lru_cache(maxsize=1024)
def _parts(heading: str) -> tuple[str, str, str]:
    """Return a heading's bare name, that name without a unit at its end, and the unit."""
    heading = heading[:_LONGEST]
    words = _words(_BRACKETS.sub(" ", heading))
    stem, unit = words, ""
    for length in (3, 2, 1):
        if len(words) > length and (ending := "".join(words[-length:])) in _UNITS:
            stem, unit = words[:-length], ending
            break
    if unit and stem[-1] == "in":
        stem = stem[:-1]
    return "".join(words), "".join(stem), unit_in(" ".join(_BRACKETS.findall(heading))) or unit


def _words(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", text[:_LONGEST]).lower())
