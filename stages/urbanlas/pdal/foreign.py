"""Deciding which stages of a pipeline PDAL runs."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.scene import Scene
from urbanlas.formats.las.fields import WAVE_FORMATS
from urbanlas.formats.las.header import read_header
from urbanlas.pdal.handover import hand_over
from urbanlas.pdal.install import HOW_TO_INSTALL, Pdal, find_pdal, required_pdal
from urbanlas.pipeline.external import ExternalStage
from urbanlas.pipeline.options import options_schema
from urbanlas.pipeline.parse import Step, is_address
from urbanlas.pipeline.pdal_names import PDAL_STAGES, options_left_to_pdal
from urbanlas.pipeline.registry import is_stage, stage_class, stage_names
from urbanlas.standard.regions import regions, states_crs

Engine = Literal["auto", "builtin", "pdal", "export"]
"""The last is no choice of the user's: the plan is for a PDAL that may be on another machine."""

FILTER_BUFFER = 30.0
"""The tile buffer, in metres, for a filter of PDAL's, which declares none. SMRF's window is 18 m."""
_KEEP_SCENES = ("filters.assign", "filters.ferry", "filters.merge")


class PdalStage(ExternalStage):
    """A stage that the installed PDAL runs."""

    name = "pdal"

    def buffer(self) -> float:
        return FILTER_BUFFER if self.family == "filters" else 0.0

    @staticmethod
    def run_chain(
        stages: Sequence[ExternalStage], scenes: list[Scene], origins: Sequence[str]
    ) -> tuple[list[Scene], dict[str, Any]]:
        return hand_over(required_pdal(), stages, scenes, origins)


def may_split(steps: Sequence[Step]) -> bool:
    """Return whether several scenes can reach a writer. Only then does `#` in its file name number them."""
    kinds = [step.type for step in steps if step.type in PDAL_STAGES]
    readers = sum(kind.startswith("readers.") for kind in kinds)
    return readers > 1 or any(kind.startswith("filters.") and kind not in _KEEP_SCENES for kind in kinds)


def drops_waveforms(steps: Sequence[Step]) -> bool:
    """Return whether `writers.copc` gets a file with waveforms. Ours refuses that, and PDAL's drops them."""
    if any(step.type == "writers.copc" for step in steps):
        for step in steps:
            with suppress(UrbanlasError):
                name = str(step.options.get("filename"))
                if step.type == "readers.las" and read_header(name).point_format in WAVE_FORMATS:
                    return True
    return False


def foreign_stage(
    step: Step, options: Mapping[str, Any], engine: Engine, splits: bool, waveforms: bool = False
) -> PdalStage | None:
    """Return the step as a stage for PDAL, or None if it is ours. `options` lacks the common ones."""
    if not is_stage(step.type):
        return _not_ours(step, engine)
    if step.type not in PDAL_STAGES:
        return None
    ours = options_schema(stage_class(step.type)).get("properties", {})
    lacking = [key for key in options if key not in ours]
    given = options.get("filename", "")
    filename = str(given.get("path") if isinstance(given, dict) else given)
    known = set(lacking) <= set(options_left_to_pdal(step.type))
    numbered = splits and step.type == "writers.las" and "#" in os.path.basename(filename)
    if is_address(filename) or (numbered and not os.path.exists(filename)):
        cause = f'the file name "{filename}" needs PDAL'
    elif step.type == "filters.crop" and any(map(states_crs, regions(options.get("bounds")))):
        cause = 'a CRS in "bounds" needs PDAL'
    elif waveforms and step.type == "writers.copc":
        cause = "COPC cannot hold the input's waveforms. Dropping them needs PDAL"
    elif lacking and known:
        cause = f'the option "{lacking[0]}" needs PDAL'
    elif lacking:
        cause = f'unknown option "{lacking[0]}". If PDAL has it, the stage needs PDAL'
    else:
        return None
    pdal = None if engine == "builtin" else find_pdal()
    is_slip = not known and _near(lacking, ours)
    if pdal and pdal.takes(step.type, lacking) and (pdal.stages[step.type] or not is_slip):
        return _checked(step, pdal)
    if pdal or is_slip:
        if lacking:
            return None  # The ordinary check of the options refuses it, and offers the nearest.
        raise UsageError(f'{step.place}: the file name "{filename}" cannot be used here.')
    raise UsageError(f"{step.place}: {cause}, {_absence(engine)}")


def options_for_pdal(step: Step) -> dict[str, Any]:
    """Return a step's options as PDAL must get them. It takes a bare list of numbers for as many boxes."""
    if step.type == "filters.crop" and isinstance(step.options.get("bounds"), list):
        return step.options | {"bounds": list(regions(step.options["bounds"]))}
    return step.options


def check_whole(steps: Sequence[Step]) -> None:
    """Refuse to run a whole pipeline in PDAL if there is none, or none that can run our stages."""
    pdal = find_pdal()
    if pdal is None:
        raise UsageError(f'{steps[0].origin}: the engine "pdal" needs PDAL, {_absence("pdal")}')
    for step in steps:
        if is_stage(step.type) and not pdal.takes(step.type) and not pdal.takes("filters.python"):
            raise UsageError(f"{step.place} needs the filters.python of PDAL. See: urbanlas doctor")


def _near(keys: list[str], ours: Mapping[str, Any]) -> bool:
    """Return whether a key looks like a slip of the finger: no more than a letter longer than one of ours."""
    return any(
        suggest(key, [name for name in ours if abs(len(name) - len(key)) <= 1 and name[0] == key[:1]])
        for key in keys
    )


def _absence(engine: Engine) -> str:
    if engine == "builtin":
        return 'which the engine "builtin" does not use. Choose the engine "auto".'
    return f"which is not installed. {HOW_TO_INSTALL}"


def _not_ours(step: Step, engine: Engine) -> PdalStage:
    pdal = None if engine == "builtin" else find_pdal()
    if pdal and pdal.takes(step.type):
        return _checked(step, pdal)
    if step.type not in PDAL_STAGES:
        hint = suggest(step.type, [*stage_names(), *PDAL_STAGES])
        raise UsageError(f'{step.origin}, stage {step.number}: unknown stage "{step.type}".{hint}')
    if pdal:
        version = ".".join(map(str, pdal.version))
        raise UsageError(
            f"{step.place}: the installed PDAL, {version}, lacks this stage. Upgrade it, or add its plug-in."
        )
    if engine == "export":
        return PdalStage(type=step.type, options=step.options)
    raise UsageError(f"{step.place} needs PDAL, {_absence(engine)}")


def _checked(step: Step, pdal: Pdal) -> PdalStage:
    for key in step.options:
        if not pdal.takes(step.type, [key]) and pdal.refuses(step.type, key):
            raise UsageError(f'{step.place}: unknown option "{key}".{suggest(key, pdal.stages[step.type])}')
    return PdalStage(type=step.type, options=options_for_pdal(step))
