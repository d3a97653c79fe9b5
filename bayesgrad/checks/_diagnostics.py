"""Whether the inference worked."""

from typing import Any

from bayesgrad.inference._draws import convergence
from bayesgrad.results._view import TableView


def diagnostics(view: TableView) -> dict[str, Any]:
    """Return the sampler's verdict, with ArviZ's worst figures over the fitted q."""
    verdict = view.verdict
    r_hat, bulk, tail = convergence(view.q[..., view.fitted])
    return {
        "inference": verdict.inference,
        "passed": not verdict.problem,
        "r_hat": r_hat,
        "ess_bulk": bulk,
        "ess_tail": tail,
        "pareto_k": verdict.pareto_k,
        "importance_ess": verdict.importance_ess,
        "divergences": verdict.divergences,
        "problem": verdict.problem,
        "fallback": verdict.fallback,
    }
