"""Growing one regression tree on gradient histograms, best leaf first, as LightGBM does (Ke et al., 2017)."""

import heapq

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

_SAMPLE = 250_000
_L2 = 1.0
_LEAST_HESSIAN = 1e-3
_SMALL_TABLE = 10_000_000


def binned(features: Array) -> tuple[Ints, Floats]:
    """Return bin numbers (uint8, features × samples) and each bin's upper edge (features × 256)."""
    if features.dtype == np.uint8:
        return np.ascontiguousarray(features.T), np.tile(np.arange(256) + 0.5, (features.shape[1], 1))
    columns, edges = np.empty(features.shape[::-1], np.uint8), np.full((features.shape[1], 256), np.inf)
    largest = float(np.finfo(np.float32).max)
    for feature, column in enumerate(features.T):
        values = np.nan_to_num(column.astype(np.float64), nan=largest, posinf=largest, neginf=-largest)
        levels = np.unique(values)
        if len(levels) > 256:
            levels = np.unique(np.quantile(values, np.linspace(0, 1, 256), method="nearest"))
        edges[feature, : len(levels) - 1] = levels[:-1] / 2 + levels[1:] / 2
        columns[feature] = np.searchsorted(edges[feature], values)
    return columns, edges


def grow_tree(
    columns: Ints,
    gradients: Floats,
    hessians: Floats,
    leaves: int,
    depth: int | None,
    least: int,
    feature_share: float,
    random: np.random.Generator,
) -> tuple[list[tuple[int, int, int]], Floats]:
    """Return a tree's splits in order, as (leaf, feature, last bin that stays), and its leaves' values."""
    per_split = max(round(feature_share * len(columns)), 1)
    # Histograms are the cost, so on a large table the tree makes half of the draw, and its splits the rest.
    per_tree = round(feature_share**0.5 * len(columns)) if columns.size > _SMALL_TABLE else len(columns)
    drawn = np.sort(random.permutation(len(columns))[: max(per_split, per_tree)])
    rows, terms = _sampled(gradients, hessians, random)
    table = (
        columns[drawn] if len(rows) == len(gradients) else np.stack([columns[f].take(rows) for f in drawn])
    )

    def histogram(members: Ints) -> Floats:
        sums = np.zeros((len(drawn), 256, 3))
        step = 100_000 // (len(members) + 1)
        in_parallel(_accumulate, len(drawn), table, members, terms.take(members, axis=0), sums, least=step)
        return sums

    def offer(leaf: int, level: int, members: Ints, sums: Floats) -> None:
        gradient, hessian, _ = sums[0].sum(axis=0)
        values[leaf] = -gradient / (hessian + _L2)
        gain, feature, last = _best_split(sums, random.permutation(len(drawn))[:per_split], least)
        if gain > 0 and level != depth:
            heapq.heappush(candidates, (-gain, leaf, level, feature, last, members, sums))

    values, splits = np.zeros(leaves), list[tuple[int, int, int]]()
    candidates: list[tuple[float, int, int, int, int, Ints, Floats]] = []
    everyone = np.arange(len(rows), dtype=np.uint32)
    offer(0, 0, everyone, histogram(everyone))
    while candidates and len(splits) < leaves - 1:
        _, leaf, level, feature, last, members, sums = heapq.heappop(candidates)
        splits.append((leaf, int(drawn[feature]), last))
        moves = table[feature].take(members) > last
        sides = [(leaf, members.compress(~moves)), (len(splits), members.compress(moves))]
        (small, few), (large, many) = sorted(sides, key=lambda side: len(side[1]))
        part = histogram(few)
        offer(small, level + 1, few, part)
        offer(large, level + 1, many, sums - part)
    return splits, values


def _sampled(gradients: Floats, hessians: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the rows that a tree is grown on, and their gradients and Hessians (rows × 2).

    Of very many rows, each is drawn in proportion to its gradient and weighted to keep the sums unbiased.
    """
    if len(gradients) <= _SAMPLE:
        return np.arange(len(gradients)), np.column_stack([gradients, hessians])
    size = np.abs(gradients) + hessians + np.float32(1e-20)
    probability = np.minimum(size * np.float32(_SAMPLE / size.sum(dtype=np.float64)), 1)
    rows = np.flatnonzero(random.random(len(size), np.float32) < probability)
    return rows, np.column_stack([gradients[rows], hessians[rows]]) / probability[rows, None]


@kernel
def _accumulate(start: int, stop: int, table: Ints, members: Ints, terms: Floats, sums: Floats) -> None:
    for feature in range(start, stop):
        column, bins = table[feature], sums[feature].reshape(-1)
        for i in range(len(members)):
            place = np.uint32(3) * np.uint32(column[members[i]])
            bins[place] += terms[i, 0]
            bins[place + np.uint32(1)] += terms[i, 1]
            bins[place + np.uint32(2)] += 1


@kernel
def _best_split(sums: Floats, features: Ints, least: int) -> tuple[float, int, int]:
    """Return the gain, the feature and the last bin on the left. A cut in a gap goes to its middle."""
    gradient, hessian, count = sums[0, :, 0].sum(), sums[0, :, 1].sum(), sums[0, :, 2].sum()
    best, chosen, first, last = 1e-9, -1, 0, 0
    for feature in features:
        g = h = n = 0.0
        for cut in range(255):
            if sums[feature, cut, 2] == 0:
                last += chosen == feature and last == cut - 1
                continue
            g, h, n = g + sums[feature, cut, 0], h + sums[feature, cut, 1], n + sums[feature, cut, 2]
            if min(n, count - n) >= max(least, 1) and min(h, hessian - h) >= _LEAST_HESSIAN:
                gain = (
                    g**2 / (h + _L2)
                    + (gradient - g) ** 2 / (hessian - h + _L2)
                    - gradient**2 / (hessian + _L2)
                )
                if gain > best:
                    best, chosen, first, last = gain, feature, cut, cut
    return best if chosen >= 0 else 0.0, chosen, (first + last) // 2
