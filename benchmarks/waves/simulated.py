"""Made-up epidemics of several kinds. Each world is a few regions that share most of what drives them."""

import numpy as np

WEEKS, WARM_UP = 400, 60
STEP = 7 / 4  # days


def _rates(rng: np.random.Generator, worlds: int, regions: int) -> np.ndarray:
    """(world, region, week): infections of two strains, under seasons, waning immunity, new variants and caution."""

    def between(low: float, high: float, own: bool = False) -> np.ndarray:
        return rng.uniform(low, high, (worlds, regions if own else 1))

    def sometimes(chance: float) -> np.ndarray:
        return between(0, 1) < chance

    def wander(now: np.ndarray, sd: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return np.asarray(0.95 * now + sd * rng.standard_normal(shape))

    generation, apart = np.exp(between(0.9, 2.3)), np.exp(between(-1, 0.6)) * np.where(sometimes(0.15), 3, 1)
    basic = np.exp(between(0.15, 0.9) + apart * between(-0.05, 0.05, True))
    forcing, phase = between(0, 0.3) * sometimes(0.8), between(0, 365) + apart * between(-12, 12, True)
    twice_a_year = between(0, 0.12) * sometimes(0.3)
    waning, second = np.exp(-between(4.8, 7.3)), np.stack([np.ones((worlds, 1)), between(0.85, 1) * sometimes(0.5)])
    shared_sd, own_sd, escape = between(0.003, 0.022), apart * between(0.002, 0.009), between(0, 0.3)
    caution, seeding = np.exp(between(3, 6)) * sometimes(0.3), np.exp(between(-15, -11))
    susceptible, infectious = np.ones((2, 1, 1)) / basic, np.full((2, worlds, regions), 1e-4)
    shared, own, alarm, weeks = (
        np.zeros((2, worlds, 1)),
        np.zeros(1),
        np.zeros(1),
        np.zeros((WARM_UP + WEEKS, worlds, regions)),
    )
    for step in range(4 * len(weeks)):
        shared, own = wander(shared, shared_sd, shared.shape), wander(own, own_sd, basic.shape)
        angle = 2 * np.pi * (step * STEP - phase) / 365.25
        contacts = basic * np.exp(forcing * np.cos(angle) + twice_a_year * np.cos(2 * angle) + own) / (1 + alarm)
        force = second * np.exp(shared) * contacts * (infectious + seeding) * STEP / generation
        new = susceptible * -np.expm1(-force)
        variant = escape * rng.random(shared.shape) * (rng.random(shared.shape) < STEP / 250)
        susceptible = np.maximum(susceptible - new - 0.3 * new[::-1], 0)
        susceptible = susceptible + (waning * STEP + variant) * (1 - susceptible)
        infectious = infectious * (1 - STEP / generation) + new
        alarm = alarm + 0.08 * (caution * new.sum(0) - alarm)
        weeks[step // 4] += new.sum(0)
    return np.moveaxis(weeks[WARM_UP:], 0, -1)


def _outbreaks(rng: np.random.Generator, worlds: int, regions: int) -> np.ndarray:
    """The same of diseases that come from outside, grow until they happen to be checked, and die out."""
    shape = worlds, regions
    logs, growth, is_growing, weeks = np.full(shape, -9.0), np.zeros(shape), np.zeros(shape, bool), []
    pace, unsteady = np.exp(rng.uniform(-2, -0.1, (worlds, 1))), rng.uniform(0, 0.25, (worlds, 1))
    for _ in range(WEEKS):
        begins = (logs < -6) & (rng.random(shape) < 0.1)
        is_checked = (rng.random(shape) < 0.02 + 0.08 * pace) | (logs > 4)
        logs, is_growing = np.where(begins, -6, logs), begins | is_growing & ~is_checked
        wanted = np.where(is_growing, pace, -0.8 * pace)
        growth = np.where(begins, pace, growth + 0.4 * (wanted - growth)) + unsteady * pace * rng.standard_normal(shape)
        logs = np.maximum(logs + growth, -9)
        weeks.append(np.exp(logs))
    return np.stack(weeks, -1)


def worlds(rng: np.random.Generator, number: int, regions: int) -> np.ndarray:
    """(world, region, week) rates with a mean of about 1, before any reporting. Some are mostly a steady background."""
    waves = _rates(rng, number - number // 3, regions)
    background = np.exp(
        np.where(rng.random(len(waves)) < 0.1, rng.uniform(0, 4, len(waves)), rng.uniform(-5, -0.3, len(waves)))
    )
    waves = waves / waves.mean(-1, keepdims=True) + background[:, None, None]
    rates = np.concatenate([waves, _outbreaks(rng, number // 3, regions)])
    return np.asarray(rates / rates.mean(-1, keepdims=True), np.float32)
