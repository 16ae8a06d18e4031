"""What the crown network learns from: varied copies of generated stands and of real plots, as rasters."""

from typing import NamedTuple

import laspy
import numpy as np
from numpy.random import Generator

from real_data import DATA
from score_trees import raw_plot
from scoring import classified
from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import usable
from urbanlas.core.grid import Grid
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index, count, highest, only
from urbanlas.kernels.morphology import closing
from urbanlas.simulation.woods import survey_of_trees
from urbanlas.trees.candidates import CANOPY_FLOOR
from urbanlas.trees.centres import near_canopy
from urbanlas.trees.chm import CELL, make_canopy
from urbanlas.trees.groups import group_mean
from urbanlas.trees.trunks import LOWEST

_HALF = 24
_GRID = Grid(CELL, -2 * _HALF, -2 * _HALF, 4 * _HALF, 4 * _HALF)
OPEN, NO_TREE, TREE, UNLABELLED = range(4)
"""What a cell shows. A real reference leaves some canopy unlabelled."""


class Plot(NamedTuple):
    """Points around the origin, in metres, and the tree of each; 0 for none."""

    x: Floats
    y: Floats
    z: Floats
    heights: Floats
    trees: Ints


class Example(NamedTuple):
    """The rasters of `CanopyModel`, the cells that are judged, and the right answers."""

    fine: Ints
    coarse: Ints
    judged: Bools
    targets: Floats
    """The heat map; the metres south and east to the crown's centre; its radius; what the cell shows."""


def generated_plot(seed: int) -> Plot:
    """Return a generated stand."""
    survey = survey_of_trees(seed, (22, 32, 44, 44, 46)[seed % 5])
    x, y, z = survey.scene.xyz()
    return Plot(x, y, z, z - survey.terrain(x, y), survey.scene.get("ReferenceTree").astype(int))


def real_plot(name: str) -> Plot:
    """Return a real plot. Where crowns are boxes, a point goes to the box that it lies deepest within."""
    scene, folder = classified(raw_plot(name)[0]), DATA / "trees" / name
    (x, y, z), stored = scene.xyz(), laspy.read(folder / "points.laz")
    trees = np.zeros(len(x), int)
    if "ReferenceTree" in stored.point_format.dimension_names:
        trees[: len(stored)] = stored["ReferenceTree"]
    else:
        boxes = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True)
        low, high = (np.c_[boxes[a], boxes[b]] for a, b in (("west", "south"), ("east", "north")))
        out = np.abs(np.c_[x, y][:, None] - (low + high) / 2) / ((high - low) / 2 + 0.15)
        depth = np.where(out.max(2) > 1, np.inf, (out**3).sum(2))
        trees = np.where(depth.min(1) < 1.5, depth.argmin(1) + 1, 0)
    x, y = (values - (values.min() + values.max()) / 2 for values in (x, y))
    return Plot(*(column[usable(scene)] for column in (x, y, z, scene.heights(), trees)))


def example(plot: Plot, random: Generator, real: bool) -> Example:
    """Return a varied copy of a plot."""
    open_seen = random.random() > 0.06
    if not real and random.random() < 0.6:
        plot = _with_midstory(plot, random)
    x, y, z, heights, trees = _varied(plot, random, 0.15 if real else 0.45, open_seen)
    cells, leafy = cell_index(_GRID, x, y), heights >= CANOPY_FLOOR
    high, low = (only(cells, which) for which in (leafy, ~leafy & (heights >= LOWEST)))
    canopy = make_canopy(_GRID, high, z, heights, count(_GRID, cells), count(_GRID, low), open_seen)
    targets = _targets(cells[leafy], heights[leafy], trees[leafy], canopy.surface > 0, real)
    return Example(canopy.fine, canopy.coarse, near_canopy(canopy.surface), targets)


def _with_midstory(plot: Plot, random: Generator) -> Plot:
    """Add returns beneath the crowns. Without them, the network takes any deep canopy for one great tree."""
    under = np.flatnonzero((plot.heights > 4) & (random.random(len(plot.x)) < 0.7 * 0.1 ** random.random()))
    x, y = (values[under] + random.normal(0, 0.15, len(under)) for values in plot[:2])
    heights = plot.heights[under] * random.uniform(0.03, 0.85, len(under)) ** random.uniform(0.5, 1.5)
    added = x, y, plot.z[under] - plot.heights[under] + heights, heights, plot.trees[under]
    return Plot(*map(np.concatenate, zip(plot, added, strict=True)))


def _varied(plot: Plot, random: Generator, warp: float, open_seen: bool) -> Plot:
    """Thin, turn, stretch and cut a plot, and warp it by up to `warp` metres."""
    density = len(plot.x) / np.ptp(plot.x) / np.ptp(plot.y)
    if density > 4 and random.random() < 0.5:
        kept = random.random(len(plot.x)) < max(2 / density, 0.1) ** random.random()
        plot = Plot(*(column[kept] for column in plot))

    def waves(length: float) -> Floats:
        phases = random.normal(0, 4.5 / length, (4, 2)) @ [plot.x, plot.y] + random.uniform(0, 7, (4, 1))
        return 0.7 * np.sin(phases.astype(np.float32)).sum(0)

    place = (plot.x + 1j * plot.y) * np.exp(random.normal(0, 0.1) + 1j * random.uniform(0, 7))
    place = (place + random.normal(0, 0.08) * place.conj()) * np.exp(1j * random.uniform(0, 7))
    place += random.uniform(0, warp) * (waves(7) + 1j * waves(7))
    place += complex(*random.uniform(-1, 1, 2)) * max(2, np.ptp(plot.x) / 2 - 18)
    heights = plot.heights * np.exp(random.normal(0, 0.13))
    heights += random.uniform(0, warp) * waves(3.5) * np.clip(plot.heights / 8, 0, 1)
    kept = (np.maximum(np.abs(place.real), np.abs(place.imag)) < _HALF) & (open_seen | (heights > 0.5))
    columns = place.real, place.imag, plot.z + heights - plot.heights, heights, plot.trees
    return Plot(*(column[kept] for column in columns))


def _targets(cells: Ints, heights: Floats, trees: Ints, covered: Bools, real: bool) -> Floats:
    """Return `Example.targets`. A crown is what can be seen of a tree from above."""
    tops, number = highest(_GRID, cells, heights), trees.max(initial=0) + 1
    on_top, owners = heights.astype(np.float32) == tops.take(cells), np.zeros(tops.size, int)
    owners[cells[on_top]] = trees[on_top]
    nearest, distance = nearest_cell(tops >= closing(tops, 3) - 2.5 - 0.1 * tops)  # A pit shows no crown.
    known = covered & (distance <= 3)
    crowns = owners[nearest] * known

    places = (np.indices(_GRID.shape) + 0.5) * CELL
    sure = (crowns > 0) & (distance <= 1.5)
    crown, area = crowns[sure], np.bincount(crowns[sure], minlength=number)
    centres = np.array([group_mean(crown, values[sure], number) for values in places])
    variance = group_mean(crown, ((places[:, sure] - centres[:, crown]) ** 2).sum(0), number)
    radius = ((2 * variance + 0.1) * np.maximum(area, 1) * CELL**2 / np.pi) ** 0.25
    counted = (area >= 3) & (np.bincount(trees, minlength=number) >= 3)
    if not real:  # Mostly overtopped trees cannot be found.
        reached = np.bincount(np.unique(trees * tops.size + cells) // tops.size, minlength=number)
        counted &= (area >= 5) & (np.bincount(trees[on_top], minlength=number) >= 0.3 * reached)

    heat = np.zeros(_GRID.shape)
    for tree in np.flatnonzero(counted):
        south, east = np.exp(
            -0.5 * ((places[0, :, 0] - centres[:, [tree]]) / (0.3 + 0.17 * radius[tree])) ** 2
        )
        np.maximum(heat, np.outer(south, east), out=heat)
    is_tree = counted[crowns]
    shows = np.select([is_tree, known], [TREE, UNLABELLED if real else NO_TREE], OPEN)
    ways = (centres[:, crowns] - places) * is_tree
    return np.array([heat, *ways, np.where(is_tree, radius[crowns], 2), shows], np.float16)
