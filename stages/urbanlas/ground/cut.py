"""The minimum cut of a graph, by the push-relabel method (Goldberg and Tarjan, 1988)."""

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.ground.edges import Edges
from urbanlas.kernels.jit import kernel


def minimum_cut(edges: Edges, votes: Ints, bonds: Ints) -> Bools:
    """Return the set of points that costs least, and of several such sets the largest.

    Leaving out a point costs its vote, which may be negative. Taking a point without the end of its edge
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
    """Count the edges from each point to the nearest that lacks flow; the number of points if none."""
    count, tail, head = len(excess), 0, 0
    for point in range(count):
        distance[point] = count
        if excess[point] < 0:
            distance[point], queue[tail] = 0, point
            tail += 1
    while head < tail:
        point = queue[head]
        head += 1
        for edge in range(starts[point], starts[point + 1]):
            if distance[ends[edge]] == count and room[backs[edge]] > 0:
                distance[ends[edge]], queue[tail] = distance[point] + 1, ends[edge]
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
            for edge in range(starts[point], starts[point + 1]):
                other = ends[edge]
                if room[edge] > 0 and distance[other] < distance[point] and excess[point] > 0:
                    flow = min(excess[point], room[edge])
                    if -flow < excess[other] <= 0:
                        queue[(head + waiting) % count] = other
                        waiting += 1
                    room[edge] -= flow
                    room[backs[edge]] += flow
                    excess[point] -= flow
                    excess[other] += flow
                if room[edge] > 0:
                    nearest = min(nearest, distance[other] + 1)
            if excess[point] > 0:
                distance[point] = nearest
    return count > 0
