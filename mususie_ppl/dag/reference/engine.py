"""The graph sampler as an engine for `rounds.OrderSampler`."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mususie_ppl.dag.chain import Scout
from mususie_ppl.dag.edges import EdgeSums
from mususie_ppl.dag.network import Network
from mususie_ppl.dag.reference import candidates, effort, pairs
from mususie_ppl.dag.reference.chains import GraphChain
from mususie_ppl.dag.reference.exact import GraphSum, summing_seconds
from mususie_ppl.dag.reference.families import new_families, new_scratch
from mususie_ppl.dag.reference.graph import Graph, Hyper
from mususie_ppl.dag.reference.model import new_edge_prior, new_likelihood, new_seating
from mususie_ppl.dag.reference.moves import Mover
from mususie_ppl.dag.reference.parent_sets import new_parent_sets, tabulate, with_candidates
from mususie_ppl.dag.reference.subsets import new_dealer
from mususie_ppl.dag.reference.sweeps import Tour
from mususie_ppl.dag.rounds import Lessons, OrderSampler, Pace

# The heats of the order, through which scouts cool and among which replicas are placed.
_STAGES = np.geomspace(0.3, 1.0, 8)
# Enough to see a parent that a node takes under one order in ten.
_RANDOM_ORDERS = 48
# Few orders put a pair of parents before a node and its better ones after, so a parent that pays only beside
# another is sought directly. It counts for this much of a substitute.
_PARTNER = 0.5
# A parent that a node needs if a family turns round counts for this much of an edge that draws have had. That
# is enough to outbid a hub's children for a place in its table.
_INVERTED = 0.5
# A run goes on until its edges' errors are under 0.025, so that two seeds agree within 0.1. A round that
# meets a new mode leaves far better tables. So the next is at most twice as long, and the second is not
# tempered.
_PACE = Pace(precision=0.025, windows=2, plain_rounds=2, most_growth=2.0, overrun=3)
# A rare edge with a large error belongs to a slow mode, so the tables count it this many errors likelier.
_SLOW_EDGE = 4.0
# Further replicas would cost more than the higher heats that they reach are worth.
_MOST_REPLICAS = 5
# Tempering acts through the tables, so it cannot help once the mean node has this many edges outside them.
_MOST_OUTSIDE = 0.3
# Such edges pin the order, and a round too short to meet every mode misleads the rounds after it. So the
# first round takes a sweep a draw for each so many of them.
_OUTSIDE_PER_SWEEP = 0.1


class GraphEngine:
    """Chains over orders and graphs."""

    def __init__(self, network: Network, generators: Sequence[np.random.Generator]) -> None:
        self.network, count, tasks = network, network.variables, network.tasks
        like, seating, prior = new_likelihood(network), new_seating(network), new_edge_prior(network)
        alone, given = pairs.pair_evidence(like, network.gram.rows)
        self._hopes, self._rng = pairs.pair_hopes(alone, given, tasks), generators[0].spawn(1)[0]
        self._affinity = np.cumsum(self._hopes, axis=1)
        self._edges, self._needed, self._overlooked = np.zeros((3, count, count))
        width = min(candidates.MOST_CANDIDATES, max(count - 1, 1))
        self._sets, self._closeness = new_parent_sets(count, width), self._affinity.copy()
        seats = network.resolved.effects
        capacity = 2 * (seats + int(seating.required.max())) + 1
        movers = [
            Mover(
                like, seating, prior, network.precedes, self._affinity, new_scratch(capacity, tasks),
                new_dealer(capacity, tasks), new_families(max(count, 4), capacity, tasks),
                np.zeros(seats + 1),
            )
            for _ in generators
        ]  # fmt: skip
        tour = self._tour(effort.ALONE, {})
        # A scout starts where the strongest edge is worth about what the prior charges for it.
        hottest, self.stages = min(0.1, 5 / max(alone.max(), 1.0)), _STAGES
        trial_fits = 2 if like.slab and not like.noise.all() else 1
        self.sweep_seconds = 2e-6 * count * (3 + 2 * tasks + 0.03 * tasks**2 + count / 100) * trial_fits
        self.chains = [
            GraphChain(network, mover, tour, hottest, self.sweep_seconds, rng)
            for mover, rng in zip(movers, generators, strict=True)
        ]
        self.sweep_seconds += self.chains[0].redrawing.seconds
        self.first_draws, self.scouts_each = 2000, 4 if count <= 150 else 2
        self.first_replicas, self.most_replicas, self.pace = 1, _MOST_REPLICAS, _PACE
        self._effort, self._outside = np.full(count, 0.5), 0.0

    @property
    def first_thin(self) -> int:
        """Once the scouts have settled, the sweeps that a draw of the first round should take."""
        return max(int(self._outside / _OUTSIDE_PER_SWEEP), 1)

    def _tour(self, moves: Mapping[int, float | np.ndarray], blocks: dict[int, np.ndarray]) -> Tour:
        count = self.network.variables
        steps = effort.schedule(
            {move: np.full(count, r) for move, r in moves.items() if count > 1}, self._rng
        )
        return Tour(
            steps,
            effort.schedule(blocks, self._rng),
            effort.gap_chances(count),
            self._sets,
            self._closeness,
            effort.doubtful_parents(self.network, self._edges),
        )

    def _set_tour(self, moves: Mapping[int, float | np.ndarray], blocks: dict[int, np.ndarray]) -> None:
        tour = self._tour(moves, blocks)
        for chain in self.chains:
            chain.tour = tour

    def prepare(self, sampler: OrderSampler) -> None:
        """See which parents the nodes take under random orders."""
        self._each, orders = sampler.each, -(-_RANDOM_ORDERS // len(self.chains))
        self._set_tour(effort.AT_ONE_ORDER, {})
        self._substitutes = np.mean(self._each(lambda chain: chain.edges_at_random_orders(orders)), axis=0)
        self._set_tour(effort.ALONE, {})

    def settle(self, scouts: list[Scout]) -> list[Scout]:
        """Make the tables of parent sets from what the scouts saw, and let the scouts go on with them."""
        edges = np.mean([s.skeleton * np.less.outer(*[s.state.order.position] * 2) for s in scouts], axis=0)
        self._learn(edges, edges, [scout.state for scout in scouts])
        own = {id(chain): scouts[i :: len(self.chains)] for i, chain in enumerate(self.chains)}
        surveys = self._each(lambda chain: [chain.anneal_order(s.state, self.stages) for s in own[id(chain)]])
        return [scout for some in surveys for scout in some]

    def retune(self, lessons: Lessons) -> None:
        """Bring the tables up to date, and give more moves to the nodes whose edges were least precise."""
        self._effort = effort.efforts(
            self._effort, lessons.slowness / (self.first_draws * _PACE.precision**2)
        )
        needed = lessons.edges + _SLOW_EDGE * lessons.error
        self._learn(lessons.edges, needed, [chain.replicas.coldest for chain in self.chains])

    def _learn(self, edges: np.ndarray, needed: np.ndarray, graphs: list[Graph]) -> None:
        """Fit the moves to the edges' probabilities, and the tables to how much each edge needs a place."""
        if self.network.variables == 1:
            return
        # Half of what was seen before is remembered, so that the way back to a mode stays open.
        self._edges, self._needed = np.maximum(edges, self._edges / 2), np.maximum(needed, self._needed / 2)
        skeleton = np.minimum(self._edges + self._edges.T, 1.0)
        if self.network.variables - 1 > candidates.USUAL_WIDTH:  # Otherwise the tables hold every edge.
            self._seek_unseen(graphs, skeleton)
        self._affinity[:] = np.cumsum(effort.pair_weights(self._hopes, skeleton, self._overlooked), axis=1)
        self._closeness[:] = np.cumsum(effort.closeness(self._hopes, self._edges, self._effort), axis=1)
        self._remake_tables(graphs)
        outside = edges * (self._sets.bit.T < 0) * ~self.network.required
        outside = (outside.sum(axis=0) + outside.sum(axis=1)) / 2
        self._outside = float(outside.mean())
        self.most_replicas = _MOST_REPLICAS if self._outside < _MOST_OUTSIDE else 1
        self._set_tour(effort.edge_rates(outside), effort.block_rates(self._effort))

    def _seek_unseen(self, graphs: list[Graph], skeleton: np.ndarray) -> None:
        """Ask for the edges that the data suggest beside these graphs, though no draw may have had them."""
        like = self.chains[0].mover.like
        overlooked = pairs.overlooked(self.network, like, graphs, skeleton)
        inverted = pairs.inverted(self.network, like, self._edges)
        self._overlooked = np.maximum(overlooked, self._overlooked / 2)
        self._needed = np.maximum.reduce([self._needed, overlooked, _INVERTED * inverted])

    def _remake_tables(self, graphs: list[Graph]) -> None:
        partners = pairs.partners(self.network, self.chains[0].mover.like, self._edges)
        substitutes = np.maximum(self._substitutes, _PARTNER * partners)
        worth = candidates.promise(self.network, self._hopes, self._needed, substitutes)
        chosen, stale = candidates.revised(self._sets.candidates, worth)
        self._sets = sets = with_candidates(self._sets, chosen, self.network.precedes)
        hyper = Hyper(
            *(np.mean(parts, axis=0) for parts in zip(*(graph.hyper for graph in graphs), strict=True))
        )
        typical = self.chains[0].empty_at(graphs[0].order.nodes)._replace(hyper=hyper)
        seats = _typical_seat_terms(self.network, graphs)
        own = {id(chain): stale[i :: len(self.chains)] for i, chain in enumerate(self.chains)}

        def tabulate_own(chain: GraphChain) -> None:
            for child in own[id(chain)]:
                tabulate(chain.mover, typical, sets, int(child), seats, chain.rng)

        self._each(tabulate_own)

    def enumerated(self, seconds: float) -> EdgeSums | None:
        """Return the exact sums, if they are cheap. They cannot cover latent data."""
        return None if self.network.working or summing_seconds(self.network) > seconds else self._exact

    @cached_property
    def _exact(self) -> EdgeSums:
        return GraphSum(self.network, weights=False).sums


def _typical_seat_terms(network: Network, graphs: list[Graph]) -> np.ndarray:
    """Return (L + 1,): the log prior's term for the seats, by the number of parents, for a typical child."""
    sizes = np.array([graph.families.size[:, 0] for graph in graphs]) - network.required.sum(axis=0)
    positions, most = np.array([graph.order.position for graph in graphs]), network.resolved.effects
    seats, taken = (
        np.average(values, weights=sizes + 1e-9)
        for values in (
            np.minimum(positions, most),
            network.totals.sum(axis=0) * positions / network.variables,
        )
    )
    return np.cumsum(np.log([1.0, *np.maximum(seats - np.arange(most), 1.0) / (1 - taken)]))
