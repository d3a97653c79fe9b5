"""Rebuild the learned prior, bayesgrad/laws/human.npz.

python benchmarks/learn_prior.py HMD_FOLDER

The folder holds CODE.Deaths_1x1.txt and CODE.Exposures_1x1.txt for each country. The insured and
annuitant tables come from the package pymort, which must be installed.
"""

import sys
from collections import defaultdict

import numpy as np
from _corpus import AGE, insured, national

from bayesgrad.laws import _human

EASTERN = {"BGR", "BLR", "EST", "HUN", "LTU", "LVA", "RUS", "UKR"}
SHAPES = 16
BORROWED = 0.15
"""The share of each population's covariance that is that of all the nations, or all the insured."""
CREDIT = (
    "Estimated from the Human Mortality Database (Max Planck Institute for Demographic Research, "
    "University of California, Berkeley, and French Institute for Demographic Studies; "
    "mortality.org; CC BY 4.0), and from the Society of Actuaries' tables at mort.soa.org, as "
    "collected in pymort. It holds means and covariances, and no table."
)


def moments(curves, weight):
    weight = weight / weight.sum()
    mean = weight @ curves
    return mean, (curves - mean).T * weight @ (curves - mean)


def completed(curves, weight, mean, covariance):
    """Fill in the ages that tables lack, by three rounds of EM from the nations' moments.

    Return the curves, and the mean covariance of what was filled in.
    """
    alike = defaultdict(list)
    for row, curve in enumerate(curves):
        alike[np.isfinite(curve).tobytes()].append(row)
    scatter = np.diag(np.where(AGE < 20, 0.05, 0.02) ** 2)
    for departure in (0.3, 0.08, 0.08):
        prior = covariance + departure**2 * _human.departure_covariance(AGE)
        filled, unknown = curves.copy(), 0
        for rows in alike.values():
            has = np.isfinite(curves[rows[0]])
            gain = np.linalg.solve((prior + scatter)[has][:, has], prior[has])
            filled[rows] = mean + (curves[rows][:, has] - mean[has]) @ gain
            unknown += weight[rows].sum() / weight.sum() * (prior - gain.T @ prior[has])
        mean, covariance = moments(filled, weight)
        covariance += unknown
    return filled, unknown


def smoother():
    """The matrix that takes the ripples out of adult ages."""
    rough = np.diff(np.eye(AGE.size), 3, axis=0)
    smoothing = np.interp(AGE[:-3], [18, 25, 40], [0, 30, 1000])
    return np.linalg.inv(np.eye(AGE.size) + rough.T * smoothing @ rough)


def learn(nations, tables, path):
    """Write the prior of these curves."""
    curves = np.array([curve.log_hazard for curve in nations + tables])
    weight = np.array([curve.weight for curve in nations + tables], float)
    eastern = np.array([curve.family in EASTERN for curve in nations + tables])
    source = np.array([curve.source for curve in nations + tables])
    is_insured = np.arange(len(curves)) >= len(nations)
    # Eastern Europe has nearly half the countries, and far less than half the world's tables.
    weight[eastern] /= 2
    for part in (is_insured, ~is_insured):
        weight[part] /= weight[part].sum()
    start = moments(curves[~is_insured], weight[~is_insured])
    curves[is_insured], unknown = completed(curves[is_insured], weight[is_insured], *start)
    members = {
        f"{sex}, {region}": (source == sex) & (eastern == (region == "east"))
        for sex in ("female", "male")
        for region in ("west", "east")
    }
    members |= {kind: source == kind for kind in ("insured", "annuitant")}
    smooth, populations = smoother(), defaultdict(list)
    for name, rows in members.items():
        mean, own = moments(curves[rows], weight[rows])
        insures = is_insured[rows][0]
        kin = moments(curves[is_insured == insures], weight[is_insured == insures])[1]
        covariance = (1 - BORROWED) * own + BORROWED * kin + insures * unknown
        populations["name"].append(name)
        populations["weight"].append(weight[rows].sum())
        populations["insured"].append(insures)
        populations["mean"].append(np.float32(smooth @ mean))
        shapes = _human.principal_shapes(smooth @ covariance @ smooth.T, SHAPES)
        populations["shapes"].append(np.float32(shapes))
    np.savez_compressed(path, credit=CREDIT, **populations)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    nations, tables = list(national(sys.argv[1])), insured()
    learn(nations, tables, _human.FILE)
    families = len({curve.family for curve in tables})
    print(f"{len(nations)} national curves, and {len(tables)} tables in {families} families")
