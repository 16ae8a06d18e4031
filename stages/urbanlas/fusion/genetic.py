"""Choosing features, C and γ by a genetic algorithm (SVM-GA)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.threads import thread_map
from urbanlas.fusion.svm import fit_svc

_BITS = 12  # for each of C and γ
_COST_POWERS = (0.0, 10.0)
_GAMMA_POWERS = (-0.5, 1.5)  # of γ times the number of features
_PENALTY = 1e-3  # The accuracy that a feature must earn, so that those which do nothing drop out.


class Choice(NamedTuple):
    """The selected columns, C and γ, and their accuracy on held-out samples."""

    columns: list[int]
    cost: float
    gamma: float
    accuracy: float


@dataclass(frozen=True)
class Evolution:
    """The settings of the genetic algorithm."""

    population: int
    generations: int
    runs: int
    mutation: float
    elite: float
    seed: int

    def best(
        self, bits: int, fitness: Callable[[Bools], float], density: float, run: int
    ) -> tuple[Bools, float]:
        """Return the fittest chromosome of one run, and its fitness. `density` of the first bits are set."""
        random = np.random.default_rng([self.seed, run])
        probabilities = np.where(np.arange(bits) < bits - 2 * _BITS, density, 0.5)
        population = random.random((self.population, bits)) < probabilities
        known: dict[bytes, float] = {}
        kept = max(round(self.elite * self.population), 1)
        for generation in range(self.generations):
            new = {each.tobytes(): each for each in population if each.tobytes() not in known}
            known.update(zip(new, thread_map(fitness, new.values()), strict=True))
            population = population[
                np.argsort([-known[each.tobytes()] for each in population], kind="stable")
            ]
            if generation + 1 < self.generations:
                # The population is sorted, so the least of three random places is the winner of a tournament.
                mothers, fathers = population[
                    random.integers(len(population), size=(2, len(population), 3)).min(axis=2)
                ]
                children = np.where(random.random(population.shape) < 0.5, mothers, fathers)
                population[kept:] = (children ^ (random.random(population.shape) < self.mutation))[kept:]
        return population[0], known[population[0].tobytes()]


def select(
    table: Floats,
    labels: Array,
    held_out: Bools,
    fixed: Sequence[int],
    groups: Sequence[Sequence[int]],
    evolution: Evolution,
) -> Choice:
    """Choose among the columns of standardised samples; the `fixed` ones are always in.

    Each group is searched `evolution.runs` times, and a column that most runs choose goes on. The survivors
    are then searched together in the same way. Fitness is the mean recall of the classes on the samples
    that are `held_out` of the fitting.
    """
    known, unseen = table[~held_out].astype(np.float64), table[held_out].astype(np.float64)
    truth = labels[held_out]
    weights = 1 / np.bincount(truth)[truth] / len(np.unique(truth))

    def decode(offered: Sequence[int], chromosome: Bools) -> tuple[list[int], float, float]:
        columns = [*fixed, *(column for column, bit in zip(offered, chromosome, strict=False) if bit)]
        cost, gamma = chromosome[len(offered) :].reshape(2, _BITS) @ 0.5 ** np.arange(1, _BITS + 1)
        cost, gamma = 2 ** np.interp(cost, (0, 1), _COST_POWERS), 2 ** np.interp(gamma, (0, 1), _GAMMA_POWERS)
        return columns, float(cost), float(gamma) / max(len(columns), 1)

    def accuracy(columns: list[int], cost: float, gamma: float) -> float:
        if not columns:
            return 0.0
        svc = fit_svc(known[:, columns], labels[~held_out], cost, gamma)
        return float(weights @ (svc.predict(unseen[:, columns]) == truth))

    def fitness(offered: Sequence[int], chromosome: Bools) -> float:
        columns, cost, gamma = decode(offered, chromosome)
        return accuracy(columns, cost, gamma) - _PENALTY * len(columns)

    def vote(offered: Sequence[int], turn: int) -> tuple[list[int], Bools]:
        """Return the columns that most runs choose, and the fittest chromosome of all."""
        density = min(0.5, 6 / max(len(offered), 1))  # A large group would drown the fixed features.
        found = [
            evolution.best(
                len(offered) + 2 * _BITS, partial(fitness, offered), density, turn * evolution.runs + run
            )
            for run in range(evolution.runs)
        ]
        votes = np.sum([chromosome for chromosome, _ in found], axis=0)
        chosen = [column for column, count in zip(offered, votes, strict=False) if 2 * count > len(found)]
        return chosen, max(found, key=lambda pair: pair[1])[0]

    survivors = [column for turn, group in enumerate(groups, 1) for column in vote(group, turn)[0]]
    chosen, fittest = vote(survivors, 0)
    columns, cost, gamma = decode(survivors, fittest)
    agreed = [*fixed, *chosen] or columns or [column for group in groups for column in group]
    gamma *= max(len(columns), 1) / len(agreed)
    return Choice(agreed, cost, gamma, accuracy(agreed, cost, gamma))
