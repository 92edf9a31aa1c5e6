"""Greedy equivalence search on the summed Gaussian log likelihood of one or more tasks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mususie_ppl.errors import InputError
from validation.baselines.equivalence import Graph, Pattern, essential_graph, extension_order, members
from validation.baselines.moments import Matrix, correlations, unexplained

# A smaller rise in the score is rounding, and could let the search go round in a circle.
LEAST_GAIN = 1e-7
# A column with a smaller share of its variance unexplained is a function of the others.
COLLINEAR = 1e-10


class Move(NamedTuple):
    """A change in log likelihood, and the arguments of the calls to `Pattern.with_parents` that make it."""

    gain: float
    edits: tuple[tuple[int, int, int], ...] = ()


class Likelihood:
    """What a further parent adds to a node's log likelihood. Each task has its own weights and noise."""

    def __init__(self, tasks: Sequence[Matrix], centre: bool) -> None:
        self.correlation = correlations(tasks, centre)
        self.rows = np.array([len(x) for x in tasks])
        self._known: dict[tuple[int, int], tuple[list[float], list[int]]] = {}

    def gains(self, node: int, parents: int) -> tuple[list[float], list[int]]:
        """The gain from each variable, and the variables from best to worst."""
        if (node, parents) not in self._known:
            given = list(members(parents))
            across = self.correlation[:, given]
            share = unexplained(self.correlation[:, node], across[:, :, given], across, node)
            share[:, [node, *given]] = 1
            if not share.min() > COLLINEAR:
                raise InputError(f"Column {node + 1} is a linear function of other columns. Remove one.")
            gain = -self.rows @ np.log(share) / 2
            self._known[node, parents] = gain.tolist(), np.argsort(-gain, kind="stable").tolist()
        return self._known[node, parents]

    def gain(self, node: int, parents: int, further: int) -> float:
        return self.gains(node, parents)[0][further]


def best_insertion(pattern: Pattern, likelihood: Likelihood) -> Move:
    """The best edge to add to any DAG of the class.

    In those DAGs a node's parents are its parents in the pattern and a clique of its neighbours.
    """
    options = []
    for child in range(len(pattern.into)):
        for clique in pattern.cliques(pattern.neighbours(child)):
            parents = pattern.parents(child) | clique
            gains, ranking = likelihood.gains(child, parents)
            options.append((-gains[ranking[0]], child, parents))
    best = Move(0.0)
    for bound, child, parents in sorted(options):
        if -bound <= best.gain:
            break
        gains, ranking = likelihood.gains(child, parents)
        descendants = pattern.reach(1 << child, parents)
        for new in ranking:
            if gains[new] <= best.gain:
                break
            if not descendants >> new & 1:
                best = Move(gains[new], ((child, parents | 1 << new, 0),))
    return best


def best_deletion(pattern: Pattern, likelihood: Likelihood) -> Move:
    """The edge whose removal from some DAG of the class loses least."""
    best = Move(-np.inf)
    for child, sources in enumerate(pattern.into):
        for old in members(sources):
            common = pattern.neighbours(child) & pattern.adjacent(old)
            for clique in pattern.cliques(common):
                parents = (pattern.parents(child) | clique) & ~(1 << old)
                if (gain := -likelihood.gain(child, parents, old)) > best.gain:
                    edits = [(child, parents, 1 << old)]
                    if pattern.neighbours(child) >> old & 1:
                        # The common neighbours outside the clique become children of both ends.
                        edits.append((old, parents, 0))
                    best = Move(gain, tuple(edits))
    return best


def best_turn(pattern: Pattern, likelihood: Likelihood) -> Move:
    """The best edge to reverse in any DAG of the class, if that gains: tail → head becomes head → tail."""
    best = Move(0.0)
    for tail, heads in enumerate(pattern.out_of):
        neighbours = pattern.neighbours(tail)
        for head in members(heads):
            undirected = neighbours >> head & 1
            common = neighbours & pattern.adjacent(head)
            for clique in pattern.cliques(neighbours & ~(1 << head)):
                of_tail = pattern.parents(tail) | clique
                of_head = pattern.parents(head) & ~(1 << tail) | (clique & common if undirected else 0)
                gain = likelihood.gain(tail, of_tail, head) - likelihood.gain(head, of_head, tail)
                if gain <= best.gain:
                    continue
                if undirected:
                    blocked = pattern.reach(clique & ~common, ~neighbours | clique & common) & common
                else:
                    barred = clique | pattern.neighbours(head) | 1 << tail
                    blocked = common & ~clique or pattern.reach(heads & ~(1 << head), barred) >> head & 1
                if not blocked:
                    best = Move(gain, ((head, of_head, 0), (tail, of_tail | 1 << head, 0)))
    return best


Phase = Callable[[Pattern, Likelihood], Move]
EDGES_ADDED: dict[Phase, int] = {best_insertion: 1, best_deletion: -1, best_turn: 0}


class Search:
    """GES on one set of tasks. It remembers its steps, so that further penalties cost little."""

    def __init__(self, tasks: Sequence[Matrix], centre: bool = True) -> None:
        self.likelihood = Likelihood(tasks, centre)
        self.size = tasks[0].shape[1]
        self._steps: dict[tuple[Phase, Pattern], tuple[float, Pattern]] = {}

    def run(self, penalty: float, turning: bool = True) -> Graph:
        """The graph found at a cost of ``penalty`` × log p for each edge.

        Edges are added, then removed, then reversed, and the round repeats until nothing changes. Without
        ``turning`` there is one round of the first two phases.
        """
        if not penalty > 0:
            raise InputError(f"penalty must be above 0, not {penalty}.")
        cost = penalty * np.log(self.size)
        pattern = Pattern((0,) * self.size, (0,) * self.size)
        while True:
            start = pattern
            for phase in list(EDGES_ADDED)[: 3 if turning else 2]:
                while (step := self._step(phase, pattern))[0] > EDGES_ADDED[phase] * cost + LEAST_GAIN:
                    pattern = step[1]
            if pattern == start or not turning:
                return pattern.matrix()

    def _step(self, phase: Phase, pattern: Pattern) -> tuple[float, Pattern]:
        if (phase, pattern) not in self._steps:
            move, moved = phase(pattern, self.likelihood), pattern
            for edit in move.edits:
                moved = moved.with_parents(*edit)
            if (order := extension_order(moved)) is None:
                raise RuntimeError(f"{phase.__name__} left a graph that no DAG extends.")
            self._steps[phase, pattern] = move.gain, essential_graph(moved, order)
        return self._steps[phase, pattern]
