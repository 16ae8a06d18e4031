"""Finding pylons and poles: the slender things at which spans end."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.graphs import linked_groups, members_of, pairs_within
from urbanlas.structures.catenary import Catenary
from urbanlas.structures.tracing import SortedPoints

REACH = 25.0
"""No part of a pylon is further from the end of one of its wires, in metres."""
_OVERRUN = 12.0
"""A trace may stop this far short of a tall support, where insulators and steel crowd it."""
_TAPER = 0.13
"""How much wider a lattice pylon gets on each side for each metre down."""
_TALLEST_POLE = 15.0
_FOOT = 1.2
"""Lower things under a pylon are its footings, a fence or scrub."""
_MANY = 3
"""What so many wires end at is a support, even if it looks like a tree."""


class Pylon(NamedTuple):
    """A support, the heading of its line, and its points."""

    x: float
    y: float
    cosine: float
    sine: float
    members: Ints


class Corridor(NamedTuple):
    """The points near some spans that are off the ground."""

    points: Floats
    heights: Floats
    bare: Bools
    """Those not taken for vegetation or building. A lattice is often taken for a tree."""
    crowded: Bools
    """Those with more points around than steelwork gives."""
    on_wire: Bools
    sorted: SortedPoints


def find_pylons(spans: Sequence[Catenary], corridor: Corridor) -> Iterator[Pylon]:
    """Yield the supports of some spans."""
    rows = []
    for span in spans:
        for end, start, stop in ((span.start, 0, 6), (span.end, -6, 0)):
            last = corridor.sorted.near(span._replace(start=end + start - 1, end=end + stop + 1), 0.6, 0.6)
            if len(last):
                doubled = span.cosine**2 - span.sine**2, 2 * span.cosine * span.sine
                rows.append([*span.at(np.array([end]))[0], np.median(corridor.heights[last]), *doubled])
    ends = np.array(rows).reshape(-1, 6)
    for group in _meeting(ends):
        if (pylon := _support(ends[group], corridor)) is not None:
            yield pylon


def _meeting(ends: Floats) -> list[Ints]:
    """Return the ends in groups that one support could hold. The higher the wires, the wider it is."""
    one, other = pairs_within(ends[:, :2], ends[:, :2], REACH)
    apart = np.linalg.norm((ends[one, :3] - ends[other, :3]) * (1, 1, 0.7), axis=1)
    linked = apart < 1 + 0.5 * np.minimum(ends[one, 3], ends[other, 3])
    return members_of(linked_groups(len(ends), one[linked], other[linked]))


def _support(ends: Floats, corridor: Corridor) -> Pylon | None:
    """Return what holds these ends of wires, if it is slender and has a body beneath them."""
    heading = np.arctan2(ends[:, 5].sum(), ends[:, 4].sum()) / 2
    x, y = np.median(ends[:, :2], axis=0).tolist()
    axis = Catenary(x, y, 0, np.cos(heading), np.sin(heading), 0, 0, -REACH, REACH)
    near = corridor.sorted.near(axis, REACH, np.inf)
    near = near[~corridor.on_wire[near]]
    (u, v), z, bare = axis.frame(*corridor.points[near, :2].T), corridor.points[near, 2], corridor.bare[near]
    sides, neck, tall = axis.frame(*ends[:, :2].T)[1], ends[:, 2].min(), ends[:, 3].max()
    is_lattice, ceiling = tall > _TALLEST_POLE, ends[:, 2].max() + 0.4 * tall

    # The cross-arms are where, along the line, the points among the wires are thickest.
    among = (z > neck - 0.1 * tall) & (z < ceiling) & (v > sides.min() - 1) & (v < sides.max() + 1)
    along, thick = np.sort(u[among & (np.abs(u) < min(0.4 * tall, _OVERRUN))]), 0.5 + 0.06 * tall
    if not len(along):
        return None
    filled = np.searchsorted(along, along + thick, "right") - np.arange(len(along))
    middle = float(np.median(along[filled.argmax() :][: filled.max()]))
    u = u - middle
    head = among & (np.abs(u) < thick)
    if head.sum() < 0.6 * (among & (np.abs(u) < 3 * thick)).sum():
        return None
    if bare[head].mean() < 0.5 and len(ends) < _MANY:
        return None

    top = z[head].max()
    half = 0.6 + is_lattice * (_TAPER * np.maximum(top - z, 0) + 0.8)
    # The wires of one side may be missing, so the body under them says where the middle is.
    left = (sides.min() + sides.max()) / 2
    waist = (
        (z < neck) & (z > neck - 0.25 * tall) & (np.abs(u) < half) & (np.abs(v - left) < half + 0.1 * tall)
    )
    if (waist := waist & bare if bare[waist].sum() > 10 else waist).any():
        left = float(np.quantile(v[waist], [0.1, 0.9]).mean())
    if waist.sum() > 20:
        girth = np.quantile(np.maximum(np.abs(u), np.abs(v - left))[waist], 0.8)
        half = np.minimum(half, 0.8 + girth + _TAPER * np.maximum(np.median(z[waist]) - z, 0))
    outside = np.maximum(np.abs(u), np.abs(v - left)) - half
    # A crown or a roof goes on past the outline of the body, and so shows how high it reaches within.
    beside = z[(outside > 0) & (outside < 2) & (z < neck - 2) & ~bare]
    canopy = np.quantile(beside, 0.95) + 1 if len(beside) > 5 else -np.inf
    in_body = (outside < 0) & ((bare & ~corridor.crowded[near]) | (z > canopy)) & (z < ceiling)
    depth = 2 * np.quantile(np.abs(u[head]), 0.6) + 0.6 + 0.04 * np.maximum(top - z, 0)
    reach = max(sides.max() - left, left - sides.min()) + np.where(bare, 0.12 * tall, 1)
    in_arms = (z > neck - 1) & (z < ceiling) & (np.abs(v - left) < reach)
    inside = np.where(z > neck - 3, (np.abs(u) < depth) & (in_body | in_arms), in_body)
    members = near[inside & (corridor.heights[near] > _FOOT)]
    # A trace also ends at a gap or at the survey's edge, with stray returns there and scrub far below.
    storeys = np.unique(np.floor((neck - corridor.points[members, 2]) / (0.1 * tall)))
    if not len(members) or (is_lattice and np.isin(np.arange(4), storeys).sum() < 3):
        return None
    x, y = x + middle * axis.cosine - left * axis.sine, y + middle * axis.sine + left * axis.cosine
    return Pylon(x, y, axis.cosine, axis.sine, members)


def in_arms(pylon: Pylon, wire: Floats, steel: Floats) -> Bools:
    """Return which `wire` points are in a cross-arm: they have `steel` beside them, at their level."""
    along = (wire[:, 0] - pylon.x) * pylon.cosine + (wire[:, 1] - pylon.y) * pylon.sine
    found, squash = np.abs(along) < 1.5, (3, 1, 1)
    near = pairs_within(wire[found, ::-1] * squash, steel[:, ::-1] * squash, 1.5)[0]
    found[found] = np.bincount(near, minlength=found.sum()) >= 3
    return np.asarray(found)


def reaching(span: Catenary, pylons: Floats) -> Catenary:
    """Return a span with each end moved to its support, if any. A row of `pylons` is x, y, cosine, sine."""
    along, across = span.frame(pylons[:, 0], pylons[:, 1])
    facing = pylons[:, 2] * span.cosine + pylons[:, 3] * span.sine
    askew = pylons[:, 3] * span.cosine - pylons[:, 2] * span.sine
    meets = (np.abs(across) < REACH) & (np.abs(facing) > 0.7)
    crossings = along[meets] + across[meets] * askew[meets] / facing[meets]
    ends = []
    for end, outwards in ((span.start, -1), (span.end, 1)):
        past = (crossings - end) * outwards
        past = past[(past > -min(4, (span.end - span.start) / 3)) & (past < 2 * _OVERRUN)]
        ends.append(end + outwards * float(past[np.abs(past).argmin()]) if len(past) else end)
    return span._replace(start=ends[0], end=ends[1])
