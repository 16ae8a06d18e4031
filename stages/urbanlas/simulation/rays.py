"""Ray casting over a height field and convex bodies. A ray's parameter is its descent below the datum."""

import math
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND, HIGH_VEGETATION
from urbanlas.kernels.jit import kernel
from urbanlas.simulation import solids as s
from urbanlas.simulation.terrain import CELL, bilinear

BLOCK = 8
"""The side, in nodes, of the blocks over which rays skip empty air."""
_MOST = 64
_EARTH, _COVER = -1, -2
"""The sources of hits that are not on a body."""


class Strip(NamedTuple):
    """A flight strip. Pulses are given by where they cross the height `datum`, along and across it."""

    cosine: float
    sine: float
    track: float
    """Where the aircraft flies, across the strip."""
    altitude: float
    """Above the datum."""
    pitch: float
    """The tangent of the pulses' forward tilt."""
    datum: float

    @classmethod
    def parallel(cls, heading: float, pitch: float) -> "Strip":
        """Return a strip flown so high that its pulses are parallel, with its datum at 0."""
        return cls(math.cos(heading), math.sin(heading), 0.0, 1e9, float(pitch), 0.0)


class Land(NamedTuple):
    """The terrain's rasters, and the greatest height in and around each block."""

    heights: Array
    ceilings: Array
    cover: Array
    cover_depth: Array
    brightness: Array
    lips: Array
    caves: Array


@kernel
def bin_bodies(bodies: Floats, strip: Strip, reach: float, cell: float) -> tuple[Array, Array]:
    """Return the bodies that each cell's pulses may hit, as offsets and indices, out to `reach`."""
    side = int(2 * reach / cell) + 1
    windows, starts = np.empty((len(bodies), 4), np.int64), np.zeros(side * side + 2, np.int64)
    for k in range(len(bodies)):
        body = bodies[k]
        back = right = np.inf
        front = left = -np.inf
        for corner in range(8):
            u = (body[s.HALF_LENGTH] + 0.4) * (1 if corner & 1 else -1)
            v = (body[s.HALF_WIDTH] + 0.4) * (1 if corner & 2 else -1)
            x, y = u * body[s.COSINE] - v * body[s.SINE], u * body[s.SINE] + v * body[s.COSINE]
            z = (
                body[s.Z]
                + body[s.TOP if corner & 4 else s.BOTTOM]
                + x * body[s.SLOPE_X]
                + y * body[s.SLOPE_Y]
            )
            x, y, descent = x + body[s.X], y + body[s.Y], strip.datum - z
            along = x * strip.cosine + y * strip.sine - strip.pitch * descent
            across = y * strip.cosine - x * strip.sine - strip.track
            across = strip.track + across / (1 + descent / strip.altitude)
            back, front, right, left = (
                min(back, along),
                max(front, along),
                min(right, across),
                max(left, across),
            )
        windows[k, 0], windows[k, 1] = max((back + reach) // cell, 0), min((front + reach) // cell + 1, side)
        windows[k, 2], windows[k, 3] = max((right + reach) // cell, 0), min((left + reach) // cell + 1, side)
        for i in range(windows[k, 0], windows[k, 1]):
            for j in range(windows[k, 2], windows[k, 3]):
                starts[i * side + j + 2] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    members = np.empty(starts[-1], np.int64)
    for k in range(len(bodies)):
        for i in range(windows[k, 0], windows[k, 1]):
            for j in range(windows[k, 2], windows[k, 3]):
                members[starts[i * side + j + 1]] = k
                starts[i * side + j + 1] += 1
    return starts, members


@kernel
def _clip(enter: float, leave: float, excess: float, rate: float) -> tuple[float, float]:
    """Narrow an interval to where `excess + rate t <= 0`."""
    if rate > 0:
        return enter, min(leave, -excess / rate)
    if rate < 0:
        return max(enter, -excess / rate), leave
    return enter, leave if excess <= 0 else -np.inf


@kernel
def _span(
    bodies: Floats, k: int, cuts: Floats, ray: tuple[float, float, float, float, float], wider: float
) -> tuple[float, float]:
    """Return where a ray enters and leaves a body that is made `wider` all round."""
    x, y, dx, dy = ray[0] - bodies[k, s.X], ray[1] - bodies[k, s.Y], ray[3], ray[4]
    cosine, sine, east, north = (
        bodies[k, s.COSINE],
        bodies[k, s.SINE],
        bodies[k, s.SLOPE_X],
        bodies[k, s.SLOPE_Y],
    )
    u, v, w = x * cosine + y * sine, y * cosine - x * sine, ray[2] - bodies[k, s.Z] - x * east - y * north
    du, dv, dw = dx * cosine + dy * sine, dy * cosine - dx * sine, -1 - dx * east - dy * north
    length, width = bodies[k, s.HALF_LENGTH] + wider, bodies[k, s.HALF_WIDTH] + wider
    top, bottom, shape = bodies[k, s.TOP], bodies[k, s.BOTTOM], bodies[k, s.SHAPE]
    enter, leave = _clip(-np.inf, np.inf, w - top, dw)
    enter, leave = _clip(enter, leave, bottom - w, -dw)
    if shape == s.BOX:
        enter, leave = _clip(enter, leave, v - width, dv)
        enter, leave = _clip(enter, leave, -v - width, -dv)
        if enter >= leave:
            return enter, leave
        enter, leave = _clip(enter, leave, u - length, du)
        enter, leave = _clip(enter, leave, -u - length, -du)
    else:
        p, q, dp, dq = u / length, v / width, du / length + 1e-7, dv / width
        a, b, c = dp * dp + dq * dq, p * dp + q * dq, p * p + q * q
        r, dr = (top - w) / (top - bottom), -dw / (top - bottom)
        if shape == s.BALL:
            a, b, c = a + 4 * dr * dr, b + (2 * r - 1) * 2 * dr, c + (2 * r - 1) ** 2 - 1
        elif shape == s.CONE:
            a, b, c = a - dr * dr, b - r * dr, c - r * r
        else:
            c -= 1
        if b * b <= a * c:
            return 0.0, 0.0
        root = math.sqrt(b * b - a * c)
        enter = max(enter, (-b - root) / a)
        if a > 0:  # Otherwise the ray is steeper than the cone's side, and stays within it.
            leave = min(leave, (-b + root) / a)
    if enter < leave:
        for i in range(int(bodies[k, s.FIRST_CUT]), int(bodies[k, s.END_CUT])):
            a, b, c = cuts[i, 0], cuts[i, 1], cuts[i, 2]
            enter, leave = _clip(enter, leave, a * u + b * v + c * w - cuts[i, 3], a * du + b * dv + c * dw)
    return enter, leave


@kernel
def _landfall(
    heights: Array, ceilings: Array, ray: tuple[float, float, float, float, float], t: float
) -> float:
    """Return where a ray first meets the height field, from the parameter `t` on."""
    x, y, z, dx, dy = ray
    stride, middle, last = CELL / (math.sqrt(dx * dx + dy * dy) + 1e-4), len(heights) // 2, len(ceilings) - 1
    while True:
        i = min(max(int(((x + dx * t) / CELL + middle) / BLOCK), 0), last)
        j = min(max(int(((y + dy * t) / CELL + middle) / BLOCK), 0), last)
        air = z - t - ceilings[i, j]
        if air <= 0.01:
            break
        t += min(air, (BLOCK - 1) * stride)
    above = z - t - bilinear(heights, x + dx * t, y + dy * t)
    if above <= 0:
        return t
    end, below = t, above
    while below > 0:
        t, above = end, below
        end = t + min(stride, 1.5 * above + 0.02)
        below = z - end - bilinear(heights, x + dx * end, y + dy * end)
    while end - t > 0.1:
        half = (t + end) / 2
        gap = z - half - bilinear(heights, x + dx * half, y + dy * half)
        if gap > 0:
            t, above = half, gap
        else:
            end, below = half, gap
    return t + (end - t) * above / (above - below + 1e-12)


@kernel
def _note(ranges: Floats, sources: Array, count: int, t: float, source: int) -> int:
    """Insert a hit into those of a pulse, which are kept nearest first, and return their number."""
    i = count
    while i and ranges[i - 1] > t:
        ranges[i], sources[i] = ranges[i - 1], sources[i - 1]
        i -= 1
    ranges[i], sources[i] = t, source
    return min(count + 1, _MOST - 1)


@kernel
def cast(
    along: Floats,
    across: Floats,
    strip: Strip,
    land: Land,
    bodies: Floats,
    cuts: Floats,
    bins: tuple[Array, Array, float, float],
    beam: tuple[float, float, float],
    seed: int,
    out: Floats,
) -> int:
    """Write each return to a column of `out`, in order, and return how many there are, even if too many.

    The rows are x, y, z, class, brightness, pulse and owner. `bins` is the result of `bin_bodies`, its reach
    and its cell. `beam` is the footprint, the dead zone, and half the side of the square that is recorded.
    """
    np.random.seed(seed)
    starts, members, reach, cell = bins
    footprint, dead_zone, half = beam
    heights, ceilings, cover, cover_depth, brightness, lips, caves = land
    side, total = int(2 * reach / cell) + 1, 0
    ranges, sources = np.empty(_MOST), np.empty(_MOST, np.int64)
    first, last = strip.datum - ceilings.max() - 0.01, strip.datum - heights.min()
    for pulse in range(len(along)):
        a, c = along[pulse], across[pulse]
        roll = (c - strip.track) / strip.altitude
        x, y = a * strip.cosine - c * strip.sine, a * strip.sine + c * strip.cosine
        dx, dy = (
            strip.pitch * strip.cosine - roll * strip.sine,
            strip.pitch * strip.sine + roll * strip.cosine,
        )
        middle, spread = (first - 60 + last) / 2, (last - first + 60) / 2
        if max(abs(x + dx * middle) - abs(dx) * spread, abs(y + dy * middle) - abs(dy) * spread) > half:
            continue
        ray = (x, y, strip.datum, dx, dy)
        end = _landfall(heights, ceilings, ray, first)
        tall = bilinear(cover, x + dx * end, y + dy * end)
        if strip.datum - end < bilinear(lips, x + dx * end, y + dy * end):
            end, tall = _landfall(caves, ceilings, ray, end - 0.1), 0.0
        floor, ranges[0], sources[0], count = end, end, _EARTH, 1
        if tall > 0:
            t = end - bilinear(cover, x + dx * (end - tall), y + dy * (end - tall))
            depth = bilinear(cover_depth, x + dx * end, y + dy * end)
            while (t := t + depth * np.random.standard_exponential()) < floor:
                count = _note(ranges, sources, count, t, _COVER)
                if np.random.random() < 0.85:
                    end = t
                    break
        home = min(max(int((a + reach) / cell), 0), side - 1) * side + min(
            max(int((c + reach) / cell), 0), side - 1
        )
        for member in range(starts[home], starts[home + 1]):
            k = members[member]
            depth = bodies[k, s.DEPTH]
            rim = footprint / 2 if depth == 0 and bodies[k, s.CODE] != GROUND else 0.0
            t, leave = _span(bodies, k, cuts, ray, rim)
            if t >= min(leave, end) or (bodies[k, s.SEEN] < 1 and np.random.random() > bodies[k, s.SEEN]):
                continue
            stops = bodies[k, s.STOPS]
            if rim > 0:
                inner, outer = _span(bodies, k, cuts, ray, 0.0)
                if inner < outer:
                    t = inner
                elif np.random.random() < 0.6:  # The edge of the beam catches the body, and the rest goes on.
                    stops = 0.0
                else:
                    continue
            elif leave - t < footprint and depth > 0:
                stops *= 0.4
            for _ in range(6 if depth > 0 else 1):
                if depth > 0:
                    t += depth * np.random.standard_exponential()
                if t >= min(leave, end):
                    break
                count = _note(ranges, sources, count, t, k)
                if stops >= 1 or np.random.random() < stops:
                    end = t
        previous, energy = -np.inf, 1.0
        for i in range(count):
            t, k = ranges[i], sources[i]
            if t > end or t - previous <= dead_zone:
                continue
            if k == _EARTH:
                code, owner, rough, bright = GROUND, 0, 0.0, bilinear(brightness, x + dx * t, y + dy * t)
            elif k == _COVER:
                code, owner, rough, bright = HIGH_VEGETATION, 0, 0.04, 0.45
            else:
                code, owner = int(bodies[k, s.CODE]), int(bodies[k, s.OWNER])
                rough, bright = bodies[k, s.ROUGHNESS], bodies[k, s.BRIGHTNESS]
            previous, bright, energy = t, bright * energy * (1.0 if t == end else 0.5), 0.65 * energy
            if rough > 0:
                t += rough * np.random.standard_normal()
            if max(abs(x + dx * t), abs(y + dy * t)) < half + 20:
                if total < out.shape[1]:
                    out[0, total], out[1, total], out[2, total] = x + dx * t, y + dy * t, strip.datum - t
                    out[3, total], out[4, total], out[5, total], out[6, total] = code, bright, pulse, owner
                total += 1
    return total
