"""The evidence for water at a place, from rays cast over the level surface or the void that it lies in.

Water is level, lower than all around it, and a mirror: it loses pulses, in patches, and the rest are dim or
glint. A ray runs while the earth stays at the place's level, or while there is no return. How far the rays
run, what they cross and what ends them tells a lake from a pitch, a shadow or a gap between strips.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.threads import thread_map
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.quantise import lengths

REACH = 64
RAYS = 16
_DISTANCES = np.array([*range(1, 12), *range(12, 28, 2), *range(28, REACH + 1, 3)])
_LENGTH = len(_DISTANCES)
_ANGLES = (np.arange(RAYS) + 0.25) * 2 * np.pi / RAYS
_STEPS = np.rint(np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1)[:, None] * _DISTANCES[:, None]).astype(int)
_BEYOND = np.rint(np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1) * 3.5).astype(int)
PADDING = REACH + 5

EMPTY, COVERED = -(1 << 30), 1 - (1 << 30)
"""In place of the earth's height: no point at all, and none on the earth."""

MEASURES = (
    *("median run", "narrowest", "longest", "ends higher", "ends lower", "ends covered", "ends in void"),
    *("both ends banks", "level share", "gap share", "longest gaps", "pulses against banks", "dispersion"),
    *("scatter", "step", "tilt", "lowest bank", "median bank", "bank steepness", "first rise"),
    *("brightness against banks", "brightness spread", "tallest beside", "shadow ratio", "bank density"),
    *("roughness", "roughness against banks", "gapless rays", "ends at gaps"),
)
"""In centimetres or percent; runs in decimetres."""

_BATCH = 4096
_ENDS = 7
"""For each ray: its last step and cell, and the height there; its gaps in a row at the end, and before that
the most in a row and all; and the step at which it was last on the level."""
_SUMS = 8
"""For each place, over the cells at its level. Some hold two or three sums, in fields of bits."""
_DOWN, _RIGHT = _STEPS[..., 0], _STEPS[..., 1]
_OFFSETS = np.stack([(_DOWN << 32) + _RIGHT, _DOWN**2 << 40 | _RIGHT**2 << 16 | 1], axis=-1)
"""Each step in such fields: its rows and columns; then their squares, and a count of 1."""


class Rasters(NamedTuple):
    """What rays meet, with `PADDING` all round. Brightness is a logarithm, and 0 if unknown."""

    heights: Ints
    returns: Ints
    """From `packed`."""
    nearest: Ints
    """The height of the nearest earth."""
    top: Ints
    density: Ints
    brightness_around: Ints

    def cells(self, rows: Ints, columns: Ints) -> Ints:
        """Return the flat index of rows and columns that do not count the padding."""
        return (rows.astype(np.int64) + PADDING) * self.heights.shape[1] + columns + PADDING

    def flat(self, steps: Ints) -> Ints:
        """Return steps down and to the right as steps of the flat index."""
        return np.asarray(steps @ (self.heights.shape[1], 1))


def packed(pulses: Ints, brightness: Ints, roughness: Ints) -> Ints:
    """Return a cell's three measures in one number, so that all that the rays cross stays in the cache."""
    return np.minimum(pulses, 8191).astype(np.uint32) << 19 | (brightness << 8 | roughness).astype(np.uint32)


def void_levels(rasters: Rasters, cells: Ints) -> Ints:
    """Return the lower quartile of the heights at which rays meet the earth; `EMPTY` if none does."""
    levels, steps = np.empty(len(cells), np.int32), rasters.flat(_STEPS)

    def meet(start: int) -> None:
        batch = slice(start, start + _BATCH)
        hits = np.full((len(cells[batch]), RAYS), -EMPTY, np.int32)
        _first_hits(rasters.heights.ravel(), cells[batch], steps, hits)
        count = (hits < -EMPTY).sum(axis=1)
        levels[batch] = np.where(count, ranked(hits, count // 4)[0], EMPTY)

    thread_map(meet, range(0, len(cells), _BATCH))
    return levels


def measure(rasters: Rasters, cells: Ints, levels: Ints, tolerances: Ints) -> Ints:
    """Return the `MEASURES` of each place as `lengths`, a row each. `tolerances` of level are in mm."""
    found = np.empty((len(MEASURES), len(cells)), np.uint8)
    tables = rasters.heights.ravel(), rasters.returns.ravel(), rasters.flat(_STEPS), _OFFSETS

    def cast(start: int) -> None:
        batch = slice(start, start + _BATCH)
        count = len(cells[batch])
        sums, ends = np.empty((count, _SUMS), np.int64), np.empty((count, RAYS, _ENDS), np.int32)
        _cast(*tables, cells[batch], levels[batch], tolerances[batch], sums, ends)
        measures = _measures(rasters, levels[batch], tolerances[batch], sums.T.copy(), ends.T.copy())
        found[:, batch] = lengths(np.array([measures[name] for name in MEASURES], np.float32))

    thread_map(cast, range(0, len(cells), _BATCH))
    return found


def ranked(values: Ints, *ranks: Ints | int) -> list[Ints]:
    """Return, for each of `ranks`, the value of that rank in each row."""
    ordered, rows = np.sort(np.ascontiguousarray(values)), np.arange(len(values))
    return [ordered[rows, rank] for rank in ranks]


def _measures(rasters: Rasters, levels: Ints, tolerances: Ints, sums: Ints, ends: Ints) -> dict[str, Array]:
    pulses, squares, lighting, scatter, steps, roughness, rises, spreads = sums
    light_squares, light, lit = lighting >> 31, lighting >> 10 & (1 << 21) - 1, lighting & 1023
    row_spread, column_spread, on_level = spreads >> 40, spreads >> 16 & (1 << 24) - 1, spreads & 0xFFFF
    row_rise, column_rise = rises + (1 << 31) >> 32, rises.astype(np.int32)
    step, cell, height, streak, longest, gaps, last = ends
    runs, half = _DISTANCES.astype(np.int16).take(step), RAYS // 2
    stops, rise = runs < _DISTANCES[-1], height - levels
    past = cell + rasters.flat(_BEYOND)[:, None]
    foot, bank = rasters.nearest.take(cell) - levels, rasters.nearest.take(past) - levels
    tall, light_past = (
        np.maximum(rasters.top.take(cell) - levels, 0) * stops,
        rasters.brightness_around.take(past),
    )
    covered, higher, lower = (
        height == COVERED,
        (height > COVERED) & (rise > 0),
        (height > COVERED) & (rise < 0),
    )
    banked, widths = stops & (bank > tolerances) & (covered | higher), runs[:half] + runs[half:]

    def total(values: Array) -> Ints:
        return np.asarray((values * stops).sum(axis=0, dtype=np.int32))

    ended, gaps, bank_lit = stops.sum(axis=0), gaps.sum(axis=0), total(light_past > 0)
    hits, seen, lights, banks = (np.maximum(count, 1) for count in (on_level, on_level + gaps, lit, ended))
    walked, mean = np.maximum(on_level + gaps + streak.sum(axis=0), 1), pulses / seen
    lowest_bank, median_bank = ranked(np.where(stops, bank, -EMPTY).T, ended // 5, ended // 2)
    bank_pulses, bank_light = total(rasters.density.take(past)), total(light_past)
    of_banks = {
        "pulses against banks": 100 * np.log((pulses / walked + 0.01) / (bank_pulses / banks / 25 + 0.01)),
        "lowest bank": lowest_bank / 10,
        "median bank": median_bank / 10,
        "bank steepness": total((bank - foot).clip(-1000, 1000)) / banks / 10,
        "first rise": ranked(np.where(stops, foot, -EMPTY).T, ended // 2)[0] / 10,
        "brightness against banks": (light / lights - bank_light / np.maximum(bank_lit, 1))
        * (lit * bank_lit > 0),
        "tallest beside": tall.max(axis=0) / 100,
        "shadow ratio": (tall / runs).max(axis=0) / 10,
        "bank density": 4 * bank_pulses / banks,
        "roughness against banks": 100
        * np.log((roughness / hits + 3) / (total(rasters.returns.take(past) & 255) / banks + 3)),
    }
    return {name: values * (ended > 0) for name, values in of_banks.items()} | {
        "median run": 10 * ranked(runs.T, half)[0],
        "narrowest": 10 * widths.min(axis=0),
        "longest": 10 * widths.max(axis=0),
        "ends higher": 6 * total(higher),
        "ends lower": 6 * total(lower),
        "ends covered": 6 * total(covered),
        "ends in void": 6 * (~stops & (_LENGTH - last > 6)).sum(axis=0),
        "both ends banks": 12 * (banked[:half] & banked[half:]).sum(axis=0),
        "level share": 100 * on_level / walked,
        "gap share": 100 * gaps / seen,
        "longest gaps": 100 * longest.sum(axis=0) / RAYS * np.sqrt(pulses / hits),
        "dispersion": 100 * (squares / seen - mean * mean) / np.maximum(mean, 0.01),
        "scatter": np.sqrt(scatter / hits),
        "step": steps / hits,
        "tilt": 10 * np.hypot(row_rise / (row_spread + 50), column_rise / (column_spread + 50)),
        "brightness spread": np.sqrt(np.maximum(light_squares / lights - (light / lights) ** 2, 0))
        * (lit > 1),
        "roughness": roughness / hits,
        "gapless rays": 6 * (longest + streak == 0).sum(axis=0),
        "ends at gaps": 6 * total(streak > 1),
    }


@kernel
def _first_hits(heights: Ints, cells: Ints, steps: Ints, hits: Ints) -> None:
    for place in range(len(cells)):
        for ray in range(RAYS):
            covered = 0
            for step in range(steps.shape[1]):
                height = heights[unsigned(cells[place] + steps[ray, step])]
                covered += height == COVERED
                if height > COVERED:
                    hits[place, ray] = height
                if (height > COVERED) | (covered > 6):
                    break


@kernel
def _cast(
    heights: Ints,
    returns: Ints,
    steps: Ints,
    offsets: Ints,
    cells: Ints,
    levels: Ints,
    tolerances: Ints,
    sums: Ints,
    ends: Ints,
) -> None:
    for place in range(len(cells)):
        origin, level, tolerance = cells[place], levels[place], tolerances[place]
        pulses = squares = lighting = scatter = step_sizes = roughness = rises = spreads = 0
        for ray in range(RAYS):
            misses = streak = longest = gaps = last = previous = step = cell = height = 0
            for step in range(_LENGTH):
                cell = origin + steps[ray, step]
                height = heights[unsigned(cell)]
                rise = height - level
                if abs(rise) <= tolerance:
                    gaps, longest, streak, misses, last = gaps + streak, max(longest, streak), 0, 0, step
                    measures = returns[unsigned(cell)]
                    count, light = measures >> 19, measures >> 8 & 2047
                    pulses, squares, roughness = (
                        pulses + count,
                        squares + count * count,
                        roughness + (measures & 255),
                    )
                    lighting += (light * light << 31) + (light << 10) + (light > 0)
                    scatter, step_sizes, previous = (
                        scatter + rise * rise,
                        step_sizes + abs(rise - previous),
                        rise,
                    )
                    rises, spreads = rises + rise * offsets[ray, step, 0], spreads + offsets[ray, step, 1]
                elif height == EMPTY:
                    streak += 1
                else:
                    misses += 1
                    if misses > 2 or (height > COVERED and (misses > 1 or abs(rise) > 3 * tolerance)):
                        break
            end = step, cell, height, streak, longest, gaps, last
            for k in range(_ENDS):
                ends[place, ray, k] = end[k]
        found = pulses, squares, lighting, scatter, step_sizes, roughness, rises, spreads
        for k in range(_SUMS):
            sums[place, k] = found[k]
