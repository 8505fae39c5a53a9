"""The Gibbs sampler for regions on a graph.

Each edge term is one more Gaussian mixture. Regions of one colour share no edge, so given the rest
they are independent, and an ordinary sweep updates them side by side.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.engine.compiling.program import program
from rtjax.engine.sampler import Schedule, new_keys, with_chains
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers import gibbs, mixture, tuning
from rtjax.models.papers.samplers.rounds import StartingPoint, draw_of, run_round
from rtjax.numerics.arrays import Rows
from rtjax.numerics.random import Stream


class Layout(NamedTuple):
    """Regions arranged in seats shaped (colour, place). A spare seat holds a copy that nothing reads."""

    region_at: Rows  # (colour, place)
    seat_of: Rows  # (region,), into the flattened seats
    neighbours: Rows  # (colour, degree, place), as flattened seats
    weights: Rows  # like neighbours; 0 where a region has fewer


def arrange(coupling: Coupling, regions: int) -> Layout:
    """Colour greedily, busiest region first, always into the emptiest colour allowed."""
    links: list[dict[int, float]] = [{} for _ in range(regions)]
    for (i, j), weight in zip(coupling.edges.tolist(), coupling.weights[0].tolist(), strict=True):
        links[i][j] = links[j][i] = weight
    colours: list[list[int]] = [[] for _ in range(min(regions, 4))]
    for region in sorted(range(regions), key=lambda k: -len(links[k])):
        allowed = [members for members in colours if links[region].keys().isdisjoint(members)]
        if not allowed:
            colours.append([])
        min(allowed or colours[-1:], key=len).append(region)
    places = max(map(len, colours))
    seat_of = np.empty(regions, int)
    for colour, members in enumerate(colours):
        seat_of[members] = colour * places + np.arange(len(members))
    region_at = np.array([members + [0] * (places - len(members)) for members in colours])
    neighbours = np.zeros((len(colours), max(1, *map(len, links)), places), int)
    weights = np.zeros(neighbours.shape)
    for (colour, place), region in np.ndenumerate(region_at):
        neighbours[colour, : len(links[region]), place] = seat_of[list(links[region])]
        weights[colour, : len(links[region]), place] = list(links[region].values())
    return Layout(region_at, seat_of, neighbours, weights)


def _pull(stream: Stream, r: Array, everyone: Array, neighbours: Array, weights: Array) -> gibbs.Pull:
    """Draw the precisions of one colour's edges. ``everyone`` is (seat, day)."""
    degree, days = len(neighbours), len(r)
    gaps = jnp.swapaxes(everyone[neighbours], 1, 2) - r
    latent = mixture.MixingNoise(jnp.abs(stream.normal(degree, days)), stream.uniform(degree, days))
    precision = weights[:, None] ** 2 / mixture.variance(latent, weights[:, None] * gaps)
    return gibbs.Pull(precision.sum(0), (precision * gaps).sum(0))


@program
def graph_round(layout: Layout, problem: Problem, stand_in: gibbs.StandIn, position: Any, thin: Array) -> Any:
    """One chain. Arrays are (colour, day, place), and the keys (colour, place)."""

    def by_seat(x: Array) -> Array:
        return jnp.swapaxes(x, 1, 2).reshape(-1, x.shape[1])

    def update(everyone: Array, colour: Any) -> tuple[Array, Any]:
        number, neighbours, weights, problem, stand_in, (key, state) = colour
        stream = Stream(key)
        pull = _pull(stream, state.r, everyone, neighbours, weights)
        state, info = gibbs.sweep(stream, problem, stand_in, state, pull)
        return lax.dynamic_update_slice_in_dim(everyone, state.r.T, number * len(key), 0), ((stream.key, state), info)

    def step(position: Any) -> Any:
        colours = (jnp.arange(len(position[0])), layout.neighbours, layout.weights, problem, stand_in, position)
        return lax.scan(update, by_seat(position[1].r), colours)[1]

    def record(position: Any, info: gibbs.SweepInfo) -> Any:
        def by_region(x: Array) -> Array:
            return by_seat(x)[layout.seat_of].T

        r, intensity, _ = position[1]
        gaps = jnp.swapaxes(by_seat(r)[layout.neighbours], 2, 3) - r[:, None]
        edge_terms = by_region((layout.weights[:, :, None] * jnp.abs(gaps)).sum(1)) / 2  # each is seen from both ends
        own_problem, r, intensity, own_info = jax.tree.map(by_region, (problem, r, intensity, info))
        draws = draw_of(own_problem, r, intensity, own_info.acceptance_rate, None, None)
        draws["lp"] = jnp.full_like(draws["lp"], draws["lp"].sum() - edge_terms.sum())
        return draws, tuning.observe(position[1], info)

    return run_round(step, record, position, thin)


@dataclass(frozen=True)
class GraphSampler:
    """Its carry is shaped (day, colour, place, chain), and its draws (draw, day, region, chain)."""

    schedule: Schedule
    layout: Layout

    def lanes(self, device: Any) -> int:
        return 1

    def begin(self, start: StartingPoint, chains: int, rng: np.random.Generator) -> Any:
        problem, centre, intensity, _ = with_chains(jax.tree.map(lambda x: x[:, self.layout.region_at], start), chains)
        stand_in, state = tuning.begin(problem, centre, intensity, rng)
        return problem, stand_in, new_keys(rng, *self.layout.region_at.shape, chains), state

    def advance(self, carry: Any, device: Any) -> tuple[Any, dict[str, np.ndarray], Any]:
        def swap(tree: Any) -> Any:
            return jax.tree.map(lambda x: np.swapaxes(x, 0, 1) if x.ndim == 3 else x, tree)

        problem, stand_in, key, state = swap(jax.tree.map(lambda x: x[..., 0], carry))
        position, draws, seen = graph_round(
            self.layout, problem, stand_in, (key, state), self.schedule.thin, device=device
        )
        position, draws, seen = jax.tree.map(lambda x: x[..., None], (swap(position), draws, swap(seen)))
        return (*carry[:2], *position), draws, seen

    def retune(self, carry: Any, seen: Any, is_last: bool) -> Any:
        problem, stand_in, *position = carry
        return (problem, tuning.refit(problem, stand_in, seen), *position)
