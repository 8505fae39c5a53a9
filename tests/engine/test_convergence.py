"""The bookkeeping between rounds."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtjax.engine import lanes
from rtjax.engine.convergence import Progress
from rtjax.engine.sampler import DRAWS_PER_ROUND, Schedule


@given(st.integers(1, 8), st.sampled_from(["f4", "f8", "u8"]), st.sampled_from("CF"), st.integers(0, 3))
def test_a_batch_splits_into_the_chains_that_were_joined(chains, dtype, order, entries):
    regions = np.arange(3 * 2 * entries * chains).astype(dtype).reshape(3, 2, entries, chains)
    batch = np.asarray(lanes.join(list(regions)), order=order)
    np.testing.assert_array_equal([lanes.contiguous(part) for part in lanes.split(batch, chains, 3)], regions)


@given(st.integers(1, 80), st.integers(40, 900), st.booleans())
def test_the_kept_draws_are_evenly_spaced_up_to_the_latest(rounds, capacity, fixed):
    progress, total = Progress(None, warm_up=0), rounds * DRAWS_PER_ROUND
    for numbers in np.arange(total).reshape(rounds, -1):
        progress.rounds += 1
        progress.keep({"x": numbers[:, None] * np.ones(4)}, Schedule(1, 0, rounds, fixed), capacity)
    kept = progress.draws["x"][:, -1]
    gaps = np.diff(kept)
    assert gaps.min() > 0
    assert np.median(gaps) == gaps.max() == progress.stride  # a thinning may leave one shorter gap
    assert total - 2 * progress.stride < kept[-1] + 1 <= total
    assert len(kept) == total if fixed or total <= capacity else capacity // 3 < len(kept) <= capacity
