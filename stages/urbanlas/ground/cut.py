"""The cheapest way to part a network in two, by the push-relabel method of Goldberg and Tarjan."""

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.ground.edges import Edges
from urbanlas.kernels.jit import kernel


def cheapest_cut(edges: Edges, votes: Ints, bonds: Ints) -> Bools:
    """Return the set of points that costs least, and of several such sets the largest.

    Leaving out a point costs its vote, which may be negative. Taking a point without the end of its link
    `k` costs `bonds[k]`. The costs are whole numbers, so the answer is exact whatever the numbering.
    """
    excess, room = votes.astype(np.int64), bonds.astype(np.int32)
    distance, queue = np.empty(len(votes), np.int32), np.empty(len(votes), np.int32)
    while True:
        _measure(*edges, excess, room, distance, queue)
        if not _push(*edges, excess, room, distance, queue):
            return distance == len(votes)


@kernel
def _measure(
    starts: Ints, ends: Ints, backs: Ints, excess: Ints, room: Ints, distance: Ints, queue: Ints
) -> None:
    """Count the links from each point to the nearest that lacks flow; the number of points if none."""
    count, tail, head = len(excess), 0, 0
    for point in range(count):
        distance[point] = count
        if excess[point] < 0:
            distance[point], queue[tail] = 0, point
            tail += 1
    while head < tail:
        point = queue[head]
        head += 1
        for link in range(starts[point], starts[point + 1]):
            if distance[ends[link]] == count and room[backs[link]] > 0:
                distance[ends[link]], queue[tail] = distance[point] + 1, ends[link]
                tail += 1


@kernel
def _push(
    starts: Ints, ends: Ints, backs: Ints, excess: Ints, room: Ints, distance: Ints, queue: Ints
) -> bool:
    """Move flow towards the points that lack it, until the distances are stale. Return whether any moved."""
    count, waiting, head = len(excess), 0, 0
    for point in range(count):
        if excess[point] > 0 and distance[point] < count:
            queue[waiting] = point
            waiting += 1
    for turn in range(count):
        if waiting == 0:
            return turn > 0
        point = queue[head]
        head, waiting = (head + 1) % count, waiting - 1
        while excess[point] > 0 and distance[point] < count:
            nearest = count
            for link in range(starts[point], starts[point + 1]):
                other = ends[link]
                if room[link] > 0 and distance[other] < distance[point] and excess[point] > 0:
                    flow = min(excess[point], room[link])
                    if -flow < excess[other] <= 0:
                        queue[(head + waiting) % count] = other
                        waiting += 1
                    room[link] -= flow
                    room[backs[link]] += flow
                    excess[point] -= flow
                    excess[other] += flow
                if room[link] > 0:
                    nearest = min(nearest, distance[other] + 1)
            if excess[point] > 0:
                distance[point] = nearest
    return count > 0
