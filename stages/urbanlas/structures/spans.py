"""The spans and supports of classified points, with their clearances: each tile's share, and the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import (
    CONDUCTORS,
    EARTH,
    HIGH_VEGETATION,
    LOW_VEGETATION,
    PYLON,
    classes_of,
    usable,
)
from urbanlas.core.scene import Scene
from urbanlas.kernels.extent import core_extent
from urbanlas.kernels.graphs import linked_groups, members_of
from urbanlas.kernels.gridding import is_among
from urbanlas.kernels.morphology import find_root
from urbanlas.kernels.tin import Tin
from urbanlas.structures.catenary import Catenary, fit
from urbanlas.structures.pylons import reaching
from urbanlas.structures.tracing import SortedPoints, thinned, trace
from urbanlas.structures.wires import SHORTEST, TUBE
from urbanlas.terrain.thinning import cell_means

FURTHEST = 50.0
"""Vegetation is sought this many metres from a wire."""
_WIDEST_GAP = 80.0
_STEP = 0.5
_TWIN = 1.5, 0.8
"""Two curves this near, beside and above, are one wire as two flights saw it."""


class Span(NamedTuple):
    """A wire between two supports, in metres. A clearance is NaN if nothing is near."""

    curve: Catenary
    points: int
    to_ground: float
    to_vegetation: float
    nearest_vegetation: Floats
    """Where on the wire that clearance is."""


def spans_through(points: Floats) -> list[tuple[Catenary, int]]:
    """Return the curves through points of wires, the fullest first, each with its number of points."""
    free, traced = points[thinned(points)], []
    for reach in (9.0, 40.0):
        found = [each for each in trace(free, reach, _WIDEST_GAP) if each[0].end - each[0].start >= SHORTEST]
        traced += [(curve, free[members]) for curve, members in found]
        free = np.delete(free, np.concatenate([np.zeros(0, int), *(members for _, members in found)]), axis=0)
    traced = _joined(traced)
    traced.sort(key=lambda each: (-len(each[1]), each[0]))
    owners = np.repeat(np.arange(len(traced)), [len(members) for _, members in traced])
    index, everything = (
        SortedPoints(np.concatenate([free[:0], *(each[1] for each in traced)])),
        SortedPoints(points),
    )
    covered, kept = np.zeros(len(owners), bool), []
    for number, (curve, _) in enumerate(traced):
        if covered[slice(*np.searchsorted(owners, [number, number + 1]))].mean() < 0.7:
            covered[index.near(curve, *_TWIN)] = True
            kept.append(
                (curve, len(everything.near(curve._replace(start=curve.start - 1, end=curve.end + 1), *TUBE)))
            )
    return kept


def _joined(traced: list[tuple[Catenary, Floats]]) -> list[tuple[Catenary, Floats]]:
    """Join the pieces that one curve fits. A short piece cannot tell how to cross a long gap by itself."""
    from scipy.spatial import KDTree

    ends = np.array([curve.at(np.array([curve.start, curve.end])) for curve, _ in traced]).reshape(-1, 3)
    pairs = KDTree(ends).query_pairs(_WIDEST_GAP, output_type="ndarray")
    pairs = pairs[np.lexsort((*pairs.T, np.linalg.norm(ends[pairs[:, 0]] - ends[pairs[:, 1]], axis=1)))] // 2
    pieces, parents = dict(enumerate(traced)), np.arange(len(traced))
    for pair in pairs:
        one, other = (find_root(parents, piece) for piece in pair)
        in_line = abs(pieces[one][0].frame(*pieces[other][1][:1, :2].T)[1][0]) < _TWIN[0] + 1
        if one != other and in_line:
            points, fitted = np.concatenate([pieces[one][1], pieces[other][1]]), np.array(pieces[one][0])
            fit(points, np.arange(len(points)), fitted)
            curve = Catenary(*fitted.tolist())
            if all(_fits(curve, pieces[piece][1]) for piece in (one, other)):
                pieces[one], parents[other] = (curve, points), one
                del pieces[other]
    return list(pieces.values())


def _fits(curve: Catenary, points: Floats) -> bool:
    along, across = curve.frame(points[:, 0], points[:, 1])
    return bool(
        np.mean((np.abs(across) < TUBE[0]) & (np.abs(curve.at(along)[:, 2] - points[:, 2]) < TUBE[1])) > 0.9
    )


def find_share(scene: Scene) -> dict[str, Array]:
    """Return a tile's own points of `wires` and `pylons`, and some `ground` and `vegetation`.

    Each is x, y and z in a row. The last two are what lies nearest to the wires as the tile sees them, so
    that the clearances can be measured from the whole spans.
    """
    classes, good, own = classes_of(scene), usable(scene), scene.counted()
    wire, pylon = is_among(classes, CONDUCTORS) & good, (classes == PYLON) & good
    share = {
        name: np.column_stack(scene.xyz(mask & own)) for name, mask in (("wires", wire), ("pylons", pylon))
    }
    share |= {"ground": np.zeros((0, 3)), "vegetation": np.zeros((0, 3))}
    if not wire.any():
        return share
    curves = [curve for curve, _ in spans_through(np.column_stack(scene.xyz(wire)))]
    longer = (curve._replace(start=curve.start - 15, end=curve.end + 15) for curve in curves)
    samples = np.concatenate([share["wires"], share["pylons"], *(curve.sampled(_STEP) for curve in longer)])
    samples = samples[core_extent(scene.tile).grown(_STEP).holds(samples[:, 0], samples[:, 1])]
    if len(samples) and (earth := is_among(classes, EARTH) & good).any():
        x, y = (np.unique(np.floor(samples[:, :2] / _STEP), axis=0).T + 0.5) * _STEP
        share["ground"] = np.column_stack(
            [x, y, Tin(*cell_means(*scene.xyz(), earth, 1.0, (0.0, 0.0))).at(x, y)]
        )
    plants = np.column_stack(scene.xyz((classes >= LOW_VEGETATION) & (classes <= HIGH_VEGETATION) & good))
    if len(samples) and len(plants):
        from scipy.spatial import KDTree

        tree = KDTree(plants, balanced_tree=False, compact_nodes=False)
        nearest = np.unique(tree.query(samples, 3, distance_upper_bound=FURTHEST)[1])
        share["vegetation"] = plants[nearest[nearest < len(plants)]]
    return share


def join_shares(shares: Sequence[dict[str, Array]]) -> tuple[list[Span], Floats]:
    """Return the spans from north to south, and for each support x, y, the z of its top and its height."""
    wires, steel, ground, plants = (
        np.concatenate([np.zeros((0, 3)), *(share[name] for share in shares)])
        for name in ("wires", "pylons", "ground", "vegetation")
    )
    if not len(wires) and not len(steel):  # As in most places, where SciPy then need not be loaded.
        return [], np.zeros((0, 4))
    from scipy.spatial import KDTree

    beneath, beside = KDTree(ground[:, :2]), KDTree(plants)

    def over_ground(places: Floats) -> Floats:
        nearest = beneath.query(places[:, :2], distance_upper_bound=5)[1]
        return places[:, 2] - np.append(ground[:, 2], np.nan)[nearest]

    tops = _tops(steel)
    spans = []
    for curve, count in spans_through(wires):
        curve = reaching(
            curve, np.column_stack([tops[:, :2], np.tile([curve.cosine, curve.sine], (len(tops), 1))])
        )
        samples = curve.sampled(_STEP)
        gaps = beside.query(samples, distance_upper_bound=FURTHEST)[0]
        least = float(gaps.min()) if np.isfinite(gaps.min()) else np.nan
        spans.append(
            Span(curve, count, float(np.fmin.reduce(over_ground(samples))), least, samples[gaps.argmin()])
        )
    spans.sort(key=lambda span: (-round(span.curve.y, 2), round(span.curve.x, 2), span.curve.z))
    return spans, np.column_stack([tops, over_ground(tops)])


def _tops(steel: Floats) -> Floats:
    """Return the middle of each support in plan, and the z of its top, from north to south."""
    from scipy.spatial import KDTree

    squares, owner = np.unique(np.floor(steel[:, :2]), axis=0, return_inverse=True)
    one, other = KDTree(squares).query_pairs(4, output_type="ndarray").T
    groups = members_of(linked_groups(len(squares), one, other)[owner.ravel()]) if len(steel) else []
    tops = np.array([[*np.median(steel[group, :2], axis=0), steel[group, 2].max()] for group in groups])
    return tops[np.lexsort((tops[:, 0], -tops[:, 1]))] if groups else np.zeros((0, 3))
