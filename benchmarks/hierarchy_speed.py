"""HierarchicalLogit beside the same 20-group model written plainly in PyMC, in CPU time.

python benchmarks/hierarchy_speed.py [FEWEST MOST]   effective draws a second, by lives an age
python benchmarks/hierarchy_speed.py compile         compile times, cold and warm
"""

import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
from _groups import AGE, groups

import bayesgrad as bg
from bayesgrad._random import one_thread
from bayesgrad.inference import _latent_nuts
from bayesgrad.inference._draws import convergence
from bayesgrad.inference._stack import compile_nutpie, quietly, run_compiled
from bayesgrad.models.hierarchical._group_shapes import group_shapes

MODEL = bg.HierarchicalLogit("region")


def cpu():
    spent = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in spent)


def plain(data):
    import pymc as pm

    shapes, count = group_shapes(AGE, True), len(data.deaths)

    def term(name, mean, *shape):
        return pm.Exponential(f"{name}_sd", 1 / mean) * pm.Normal(name, shape=shape)

    with pm.Model() as model:
        common = pm.Normal("level_60", -4.6, 2) + pm.Normal("slope_60", 0.09, 0.05) * (AGE - 60)
        common += shapes.excess + shapes.young @ pm.Normal("young", shape=shapes.young.shape[1])
        common += shapes.curve @ term("curve", 0.3, shapes.curve.shape[1])
        own = term("level", 0.3, count, 1) + term("slope", 0.01, count, 1) * (AGE - AGE.mean())
        own += term("deviation", 0.1, count, shapes.deviation.shape[1]) @ shapes.deviation.T
        pm.Deterministic("q", pm.math.sigmoid(common + own))
        pm.Binomial(
            "deaths", data.exposure.values, logit_p=common + own, observed=data.deaths.values
        )
    return model


def compile_one(which):
    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    data, start = groups(20, np.random.default_rng(0))[0], cpu()
    if which == "plain":
        compile_nutpie(plain(data), ["q"])
    else:
        _latent_nuts.whitened(MODEL._latent(MODEL._tables(data)))[0].density.compiled()
    print(f"{cpu() - start:.0f} s", end="  ", flush=True)


def compile_times():
    for which in ("bayesgrad", "plain"):
        print(f"{which}, cold and then warm:", end=" ", flush=True)
        with tempfile.TemporaryDirectory() as cache:
            fresh = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            for _ in range(2):
                subprocess.run(
                    [sys.executable, __file__, which], env=os.environ | fresh, check=True
                )
        print()


def report(name, q, seconds, divergences):
    r_hat, bulk, _ = convergence(q.reshape(*q.shape[:2], -1))
    print(
        f"{name}: {seconds:.1f} s, least ESS {bulk:.0f}, {bulk / seconds:.1f} a second, "
        f"R-hat {r_hat:.3f}, {divergences} divergences",
        flush=True,
    )
    return bulk / seconds


def race(fewest=15, most=1500):
    data = groups(20, np.random.default_rng(0), fewest, most)[0]
    print(f"{fewest:,} to {most:,} lives an age, {int(data.deaths.sum()):,} deaths")
    latent = MODEL._latent(MODEL._tables(data))
    _latent_nuts.whitened(latent)[0].density.compiled()
    # Both are timed from a compiled model to draws of q, with tuning; ours with its mode and check.
    start = cpu()
    drawn = _latent_nuts.sample(latent, 4000, "auto", np.random.default_rng(1))
    ours = 1 / (1 + np.exp(-latent.logit(drawn.x).reshape(4, 1000, 20, -1)))
    fast = report("bayesgrad", ours, cpu() - start, drawn.verdict.divergences)
    compiled = compile_nutpie(plain(data), ["q"])
    start = cpu()
    posterior, stats = run_compiled(compiled, 4, 1000, 400, 1, 0.8)
    slow = report("plain", posterior["q"], cpu() - start, stats["diverging"].sum())
    gap = np.abs(ours.mean((0, 1)) - posterior["q"].mean((0, 1))) / ours.std((0, 1))
    print(f"ratio {fast / slow:.1f}; the means differ by at most {gap.max():.2f} sd")
    print(
        f"steps a draw: {drawn.sample_stats['n_steps'].mean():.0f}, {stats['n_steps'].mean():.0f}"
    )


if __name__ == "__main__":
    with quietly(), one_thread():
        if sys.argv[1:] == ["compile"]:
            compile_times()
        elif sys.argv[1:] in (["plain"], ["bayesgrad"]):
            compile_one(sys.argv[1])
        else:
            race(*map(int, sys.argv[1:]))
