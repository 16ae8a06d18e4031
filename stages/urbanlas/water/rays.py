"""The evidence for water at a place, from rays cast over the level surface or the void that it lies in.

Water is level, lower than all around it, and a mirror: it loses pulses, in patches, and the rest are dim or
glint. A ray runs while the earth stays at the place's level, or while there is no return. How far the rays
run, what they cross and what ends them tells a lake from a pitch, a shadow or a gap between strips.
"""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

REACH = 64
RAYS = 16
_DISTANCES = np.array([*range(1, 12), *range(12, 28, 2), *range(28, REACH + 1, 3)])
_ANGLES = (np.arange(RAYS) + 0.25) * 2 * np.pi / RAYS
_STEPS = np.rint(np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1)[:, None] * _DISTANCES[:, None]).astype(int)
_BEYOND = np.rint(np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1) * 3.5).astype(int)
PADDING = REACH + 5

EMPTY, COVERED = -(1 << 30), 1 - (1 << 30)
"""In place of the earth's height: no point at all, and none on the earth."""
HEIGHT, PULSES, BRIGHTNESS, NEAREST, DENSITY, BRIGHTNESS_AROUND, TOP, ROUGHNESS = range(8)
"""The rasters, which are the last axis of one array. Brightness is a logarithm, and 0 if unknown."""

MEASURES = (
    *("median run", "narrowest", "longest", "ends higher", "ends lower", "ends covered", "ends in void"),
    *("both ends banks", "level share", "gap share", "longest gaps", "pulses against banks", "dispersion"),
    *("scatter", "step", "tilt", "lowest bank", "median bank", "bank steepness", "first rise"),
    *("brightness against banks", "brightness spread", "tallest beside", "shadow ratio", "bank density"),
    *("roughness", "roughness against banks", "gapless rays", "ends at gaps"),
)
"""In centimetres or percent; runs in decimetres."""


def void_levels(rasters: Ints, rows: Ints, columns: Ints) -> Ints:
    """Return the lower quartile of the heights at which rays meet the earth; `EMPTY` if none does."""
    levels = np.empty(len(rows), np.int32)
    in_parallel(_first_hits, len(rows), rasters, rows, columns, _STEPS, levels, least=2000)
    return levels


def measure(rasters: Ints, rows: Ints, columns: Ints, levels: Ints, tolerances: Ints) -> Floats:
    """Return the `MEASURES` of each place, a row each, if it is level within its tolerance in mm.

    With a tolerance of 0 they are all 0.
    """
    found = np.zeros((len(rows), len(MEASURES)), np.float32)
    tables = _STEPS, _BEYOND, _DISTANCES
    in_parallel(_cast, len(rows), rasters, rows, columns, levels, tolerances, *tables, found, least=1000)
    return found.T


@kernel
def insert(values: Floats, count: int, value: float) -> None:
    """Add a value to the first `count`, which are sorted."""
    while count and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@kernel
def _first_hits(
    start: int, stop: int, rasters: Ints, rows: Ints, columns: Ints, steps: Ints, levels: Ints
) -> None:
    hits = np.empty(RAYS)
    for place in range(start, stop):
        count = 0
        for ray in range(RAYS):
            covered = 0
            for step in range(steps.shape[1]):
                height = rasters[
                    rows[place] + steps[ray, step, 0], columns[place] + steps[ray, step, 1], HEIGHT
                ]
                covered += height == COVERED
                if height > COVERED:
                    insert(hits, count, float(height))
                    count += 1
                if height > COVERED or covered > 6:
                    break
        levels[place] = int(hits[count // 4]) if count else EMPTY


@kernel
def _cast(
    start: int,
    stop: int,
    rasters: Ints,
    rows: Ints,
    columns: Ints,
    levels: Ints,
    tolerances: Ints,
    steps: Ints,
    beyond: Ints,
    distances: Ints,
    found: Floats,
) -> None:
    runs, sorted_runs, banks, rises = np.empty(RAYS), np.empty(RAYS), np.empty(RAYS), np.empty(RAYS)
    banked = np.empty(RAYS, np.bool_)
    for place in range(start, stop):
        level, tolerance = levels[place], tolerances[place]
        if not tolerance:
            continue
        roughness = bank_roughness = gapless = at_gaps = 0
        higher = lower = blocked = in_void = ended = on_level = gaps = longest_gaps = crossed = lit = 0
        pulses = squares = bank_pulses = bank_lit = bank_light = light = light_squares = 0
        scatter = step_sizes = steepness = tallest = shadow = 0.0
        row_rise = column_rise = row_spread = column_spread = 0.0
        for ray in range(RAYS):
            misses = streak = longest = last = row = column = rise = previous = 0
            runs[ray], banked[ray], height = distances[-1], False, EMPTY
            for step in range(len(distances)):
                row, column = rows[place] + steps[ray, step, 0], columns[place] + steps[ray, step, 1]
                height = rasters[row, column, HEIGHT]
                rise = height - level
                if height == EMPTY:
                    streak += 1
                elif height == COVERED or abs(rise) > tolerance:
                    misses += 1
                    if misses > 1 + (height == COVERED) or (height > COVERED and abs(rise) > 3 * tolerance):
                        runs[ray] = distances[step]
                        break
                else:
                    gaps, longest, streak, misses, last = gaps + streak, max(longest, streak), 0, 0, step
                    count, brightness = rasters[row, column, PULSES], rasters[row, column, BRIGHTNESS]
                    on_level, pulses, squares = on_level + 1, pulses + count, squares + count * count
                    lit, light, light_squares = (
                        lit + (brightness > 0),
                        light + brightness,
                        light_squares + brightness**2,
                    )
                    scatter, step_sizes, previous = (
                        scatter + rise * rise,
                        step_sizes + abs(rise - previous),
                        rise,
                    )
                    roughness += rasters[row, column, ROUGHNESS]
                    row_rise += rise * steps[ray, step, 0]
                    column_rise += rise * steps[ray, step, 1]
                    row_spread += steps[ray, step, 0] ** 2
                    column_spread += steps[ray, step, 1] ** 2
            crossed, longest_gaps = crossed + streak, longest_gaps + longest
            gapless += max(longest, streak) == 0
            insert(sorted_runs, ray, runs[ray])
            if runs[ray] == distances[-1]:
                in_void += len(distances) - last > 6
                continue
            at_gaps += streak > 1
            higher += height > COVERED and rise > 0
            lower += height > COVERED and rise < 0
            blocked += height == COVERED
            past = rasters[row + beyond[ray, 0], column + beyond[ray, 1]]
            bank = float(past[NEAREST] - level)
            banked[ray] = bank > tolerance and (height == COVERED or rise > 0)
            insert(banks, ended, bank)
            insert(rises, ended, float(rasters[row, column, NEAREST] - level))
            steepness += min(max(past[NEAREST] - rasters[row, column, NEAREST], -1000), 1000)
            bank_roughness += past[ROUGHNESS]
            ended, bank_pulses = ended + 1, bank_pulses + past[DENSITY]
            bank_lit, bank_light = (
                bank_lit + (past[BRIGHTNESS_AROUND] > 0),
                bank_light + past[BRIGHTNESS_AROUND],
            )
            tall = float(max(rasters[row, column, TOP] - level, 0))
            tallest, shadow = max(tallest, tall), max(shadow, tall / runs[ray])

        narrowest, widest, both = np.inf, 0.0, 0
        for ray in range(RAYS // 2):
            width = runs[ray] + runs[ray + RAYS // 2]
            narrowest, widest = min(narrowest, width), max(widest, width)
            both += banked[ray] and banked[ray + RAYS // 2]
        out, hits, walked = found[place], max(on_level, 1), max(on_level + gaps + crossed, 1)
        out[0], out[1], out[2] = 10 * sorted_runs[RAYS // 2], 10 * narrowest, 10 * widest
        out[3], out[4], out[5], out[6], out[7] = 6 * higher, 6 * lower, 6 * blocked, 6 * in_void, 12 * both
        out[8], out[9] = 100 * on_level / walked, 100 * gaps / max(on_level + gaps, 1)
        mean = pulses / max(on_level + gaps, 1)
        out[10] = 100 * longest_gaps / RAYS * np.sqrt(pulses / hits)
        out[12] = 100 * (squares / max(on_level + gaps, 1) - mean * mean) / max(mean, 0.01)
        out[13], out[14] = np.sqrt(scatter / hits), step_sizes / hits
        out[15] = 10 * np.hypot(row_rise / (row_spread + 50), column_rise / (column_spread + 50))
        out[25], out[27], out[28] = roughness / hits, 6 * gapless, 6 * at_gaps
        if lit > 1:
            out[21] = np.sqrt(max(light_squares / lit - (light / lit) ** 2, 0.0))
        if ended:
            out[26] = 100 * np.log((roughness / hits + 3) / (bank_roughness / ended + 3))
            out[24] = 4 * bank_pulses / ended
            out[11] = 100 * np.log((pulses / walked + 0.01) / (bank_pulses / ended / 25 + 0.01))
            out[16], out[17] = banks[ended // 5] / 10, banks[ended // 2] / 10
            out[18], out[19] = steepness / ended / 10, rises[ended // 2] / 10
            out[22], out[23] = tallest / 100, shadow / 10
            if lit and bank_lit:
                out[20] = light / lit - bank_light / bank_lit
