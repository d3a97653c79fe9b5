"""The posterior of a few parameters: corrected Laplace, or NUTS on the same NumPy function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp

from bayesgrad._typing import Floats
from bayesgrad.inference._draws import Verdict, chain_count
from bayesgrad.inference._nuts import chain_problem
from bayesgrad.inference._stack import quietly, run_compiled
from bayesgrad.inference._weights import effective_size, normalise, pareto_smooth, resample, temper
from bayesgrad.inference.gaussian._importance import weight_problem
from bayesgrad.inference.parametric._model import Parametric, distinct, posterior_peaks

_DEGREES = 8.0
_ROUND, _MOST_ROUNDS, _GOOD_SHARE = 4000, 8, 0.35
_COMPONENTS, _MOST_BATCHES, _ATTEMPTS = 8, 6, 3
_WIDE_SHARE, _WIDE_SCALE = 0.15, 1.7
_TUNING_STEPS = 600
LogDensity = Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Mixture:
    """Student t components: shares (k,), centres (k, size), and roots (k, size, size) of scale."""

    share: Floats
    centre: Floats
    root: Floats

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        which = rng.permutation(resample(self.share, size, rng))
        noise = rng.standard_normal((size, self.centre.shape[1], 1))
        noise /= np.sqrt(rng.chisquare(_DEGREES, (size, 1, 1)) / _DEGREES)
        return self.centre[which] + (self.root[which] @ noise)[..., 0]

    def parts(self, u: Floats) -> Floats:
        """Return the log of each component's share of the density, (k, draw)."""
        size = u.shape[1]
        white = (u - self.centre[:, None]) @ np.linalg.inv(self.root).swapaxes(1, 2)
        constant = gammaln((_DEGREES + size) / 2) - gammaln(_DEGREES / 2)
        constant += np.log(self.share) - np.linalg.slogdet(self.root)[1]
        distance = np.einsum("kji,kji->kj", white, white)
        return constant[:, None] - (_DEGREES + size) / 2 * np.log1p(distance / _DEGREES)


def _laplace(model: Parametric) -> _Mixture:
    """Return a component at each mode, with the inverse information as its scale."""
    modes = distinct(posterior_peaks(model), 15.0)[:_COMPONENTS]
    values, axes = np.linalg.eigh(model.expand(modes, 1.0)[1])
    values = np.maximum(values, 1.0)
    mass = normalise(model.log_density(modes) - np.log(values).sum(axis=1) / 2)
    return _Mixture(0.9 * mass + 0.1 / len(modes), modes, axes / np.sqrt(values)[:, None])


def _refit(u: Floats, log_weight: Floats, rng: np.random.Generator) -> _Mixture:
    """Return a mixture fitted to weighted draws by a few steps of EM."""
    size = u.shape[1]
    u = u[resample(temper(log_weight, 25.0 * size), 3000, rng)]
    whole = np.atleast_2d(np.cov(u.T)) + 1e-14 * np.eye(size)
    root = np.linalg.cholesky(whole)[None].repeat(_COMPONENTS, axis=0)
    mixture = _Mixture(np.full(_COMPONENTS, 1 / _COMPONENTS), rng.choice(u, _COMPONENTS), root)
    for _ in range(12):
        parts = mixture.parts(u)
        member = np.exp(parts - parts.max(axis=0))
        member /= member.sum(axis=0)
        count = member.sum(axis=1) + 1e-9
        gap = u - (centre := member @ u / count[:, None])[:, None]
        scatter = (gap.swapaxes(1, 2) * member[:, None]) @ gap
        # A few imagined points, spread as all are, keep a component from collapsing.
        scale = (scatter + 3 * whole) / (count + 3)[:, None, None]
        mixture = _Mixture(normalise(np.log(count + 30)), centre, np.linalg.cholesky(scale))
    return mixture


def _guarded(mixture: _Mixture) -> _Mixture:
    """Return the mixture with a wider copy of each component, which bounds the weights."""
    return _Mixture(
        np.concatenate([(1 - _WIDE_SHARE) * mixture.share, _WIDE_SHARE * mixture.share]),
        np.concatenate([mixture.centre] * 2),
        np.concatenate([mixture.root, _WIDE_SCALE * mixture.root]),
    )


def _weigh(
    log_density: LogDensity, mixture: _Mixture, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    u = mixture.draw(size, rng)
    # Pieces this small stay in the processor's cache.
    target = np.concatenate([log_density(part) for part in np.array_split(u, -(-size // 200))])
    return u, np.maximum(target - logsumexp(mixture.parts(u), axis=0), -1e300)


def _importance(
    log_density: LogDensity, mixture: _Mixture, draws: int, rng: np.random.Generator
) -> tuple[Floats, Verdict]:
    best: tuple[float, _Mixture] = 0.0, mixture
    for _ in range(_MOST_ROUNDS):
        u, log_weight = _weigh(log_density, mixture, _ROUND, rng)
        if (share := effective_size(normalise(log_weight)) / _ROUND) > best[0]:
            best = share, mixture
        if share > _GOOD_SHARE:
            break
        mixture = _refit(u, log_weight, rng)
    mixture = best[1]
    for _ in range(_ATTEMPTS):
        # The draws that chose the proposal are not used again, since they would flatter it.
        batches = []
        for _ in range(_MOST_BATCHES):
            batches.append(_weigh(log_density, _guarded(mixture), max(draws, _ROUND), rng))
            u, log_weight = map(np.concatenate, zip(*batches, strict=True))
            weight, pareto_k = pareto_smooth(log_weight)
            problem = weight_problem(log_weight, pareto_k)
            if not problem and effective_size(weight) >= 0.75 * draws:
                break
        if not problem:
            break
        mixture = _refit(u, log_weight, rng)
    verdict = Verdict("laplace", problem, pareto_k=pareto_k, importance_ess=effective_size(weight))
    return u[resample(weight, draws, rng)], verdict


def sample_white(
    log_density: LogDensity, size: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, Verdict]:
    """Return draws from a density that is roughly standard normal, by importance sampling."""
    start = _Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
    points, verdict = _importance(log_density, start, draws, rng)
    return rng.permutation(points), verdict


def _nuts(
    model: Parametric, laplace: _Mixture, draws: int, rng: np.random.Generator
) -> tuple[Floats, Verdict, dict[str, np.ndarray]]:
    """Sample in the coordinates that the best mode's Laplace approximation makes white."""
    centre, root = laplace.centre[0], laplace.root[0]
    size, chains = centre.size, chain_count(draws)
    steps = 1e-4 * np.concatenate([np.zeros((1, size)), root.T, -root.T])

    def log_density(white: Floats) -> tuple[float, Floats]:
        found = model.log_density(centre + root @ white + steps)
        if not np.isfinite(found).all():
            return -np.inf, np.zeros(size)
        return found[0], (found[1 : size + 1] - found[size + 1 :]) / 2e-4

    with quietly():
        from nutpie.compiled_pyfunc import from_pyfunc

        compiled = from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: lambda white: {"u": centre + root @ white},
            [np.dtype(float)],
            [(size,)],
            ["u"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-0.3, 0.3, size),
        )
        seed = int(rng.integers(1, 2**31))
        # Chains that call back into Python would only wait for each other.
        posterior, stats = run_compiled(
            compiled, chains, draws // chains, _TUNING_STEPS, seed, 0.95, parallel=False
        )
    u, divergences = posterior["u"], int(stats["diverging"].sum())
    verdict = Verdict("nuts", chain_problem(model.eta(u), divergences), divergences=divergences)
    return u.reshape(draws, size), verdict, {name: x.ravel() for name, x in stats.items()}


def sample(
    model: Parametric, draws: int, inference: str, rng: np.random.Generator
) -> tuple[Floats, Verdict, dict[str, np.ndarray]]:
    """Return draws of u, the verdict on them, and any statistics of NUTS."""
    laplace, fallback = _laplace(model), ""
    if inference != "nuts":
        u, verdict = _importance(model.log_density, laplace, draws, rng)
        if inference == "laplace" or not (fallback := verdict.problem):
            return u.clip(-model.reach, model.reach), verdict, {}
    u, verdict, stats = _nuts(model, laplace, draws, rng)
    return u.clip(-model.reach, model.reach), replace(verdict, fallback=fallback), stats
