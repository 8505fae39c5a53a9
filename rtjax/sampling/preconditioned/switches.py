"""Rare events among the time steps, which are on or off and keep some way apart: how the chains turn them on and off.

All that is learned here only shapes the proposals. A path that carries one is accepted by the true density, so the
chains keep their law however poor it is.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.filters import running_mean
from rtjax.numerics.hints import computed_once
from rtjax.numerics.packing import Packed
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import running_total, total
from rtjax.sampling.hamiltonian import Proposal
from rtjax.sampling.preconditioned.offsets import Offsets, Tally

TOGGLE_RATE = 0.7  # a state is proposed by this share of the paths, times its chance
LEAST_CHANCE_OFF = 0.1  # so that a switch which looks certain is still put to the test
MOST_PROPOSALS = 0.6  # of the paths, so that poor odds cannot keep a chain from moving at all
WITHOUT_JUMP = 0.3  # of the proposals; else a wrong offset could hold a switch fast, and so never be put right
ODDS_WORTH = 400  # in draws, against those of the tally


class Switching(NamedTuple):
    """A span is the time steps within ``reach`` of one, and holds at most one switch."""

    on_rate: Rows  # by time step, the share of the paths that propose to turn its switch on
    off_rate: Rows  # or off, once it is on
    offsets: Offsets

    @classmethod
    def learned(cls, log_odds: Rows, tally: Tally, spread: Packed, reach: int) -> "Switching":
        """From rough odds and one region's chains. Both are blurred, as both miss some time steps."""
        tally, span = Tally(*(x @ np.ones(x.shape[-1]) for x in tally)), 2 * reach + 1
        library = library_of(tally.on)
        odds = library.exp(library.minimum(log_odds.astype(float), 600))
        chance = (ODDS_WORTH * odds / (1 + span * running_mean(odds, span)) + tally.on) / (ODDS_WORTH + tally.draws)
        chance_off = library.maximum(1 - span * running_mean(chance, span), LEAST_CHANCE_OFF)
        chance = library.maximum(chance, running_mean(chance, reach) / 3) + np.finfo(np.float32).tiny
        # No oftener than its chance: a path whose proposal is rejected is lost for all else too.
        return cls(TOGGLE_RATE * chance, TOGGLE_RATE * chance_off, Offsets.learned(tally, spread, reach))

    def _rates(self, switches: Array) -> tuple[Array, Array]:
        """The chance of proposing each time step, as weights and what they are divided by."""
        rates = jnp.where(switches > 0, self.off_rate, self.on_rate)
        return rates, jnp.maximum(total(rates) / MOST_PROPOSALS, 1)

    def propose(self, stream: Stream, position: Packed, switches: Array, reach: int) -> Proposal:
        """One time step is toggled, or none. If that brings it too near another switch, then that one moves there."""
        timesteps = jnp.arange(len(switches), dtype=switches.dtype).reshape(-1, *(1,) * (switches.ndim - 1))
        rates, scale = computed_once(self._rates(switches))
        timestep = computed_once(total((running_total(rates) < scale * stream.uniform()).astype(timesteps.dtype)))
        chosen = (timesteps == timestep).astype(timesteps.dtype)
        displaced = switches * (1 - chosen) * (jnp.abs(timesteps - timestep) <= 2 * reach)
        crowd = total(displaced)
        is_valid = (timestep < len(timesteps)) & (crowd < 2)
        proposed = computed_once(jnp.where(is_valid, jnp.abs(switches - chosen) - displaced, switches))
        back_rates, back_scale = self._rates(proposed)
        forth, back = total(rates * chosen), total(back_rates * jnp.where(crowd > 0, displaced, chosen))
        gained = jnp.where(is_valid, jnp.log(forth * back_scale) - jnp.log(back * scale), 0)
        change = computed_once((proposed - switches) * (stream.uniform() > WITHOUT_JUMP))
        return Proposal(proposed, self.offsets.jump(change, position, reach), gained)
