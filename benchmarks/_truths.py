"""Known curves, and deaths drawn from them."""

import numpy as np

import bayesgrad as bg


def gompertz(age):
    b, c = 4e-5, 1.1
    return -np.expm1(-b * c**age * (c - 1) / np.log(c))


def heligman_pollard(age):
    hump = 1e-3 * np.exp(-10 * np.log(np.maximum(age, 1e-9) / 21) ** 2)
    odds = 5e-4 ** ((age + 0.02) ** 0.1) + hump + 5e-5 * 1.1**age
    return odds / (1 + odds)


def each_age(age, q, lives, rng):
    """The same number of lives at every age."""
    return bg.Experience(age, rng.binomial(lives, q), np.full(age.size, lives))


def cohort(age, q, lives, rng):
    """One group of lives, followed from the first age."""
    alive, deaths = [], []
    for rate in q:
        alive.append(lives)
        deaths.append(rng.binomial(lives, rate))
        lives -= deaths[-1]
    return bg.Experience(age, deaths, alive)


def portfolio(age, q, lives, rng):
    """That many lives in all, spread over the ages as in a stationary population."""
    survivors = np.cumprod(np.append(1, 1 - q[:-1]))
    exposure = rng.multinomial(lives, survivors / survivors.sum())
    return bg.Experience(age, rng.binomial(exposure, q), exposure)


def with_deaths(age, total, rng):
    """Exactly that many deaths, on a Gompertz curve and level central exposure."""
    mu = -np.log1p(-gompertz(age))
    deaths = rng.multinomial(total, mu / mu.sum())
    return bg.Experience(age, deaths, np.full(age.size, total / mu.sum()), kind="central")
