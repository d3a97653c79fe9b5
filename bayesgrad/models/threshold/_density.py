"""The density of ``_spliced`` with the threshold summed out, and its gradient, as one C function.

NUTS calls it some 40,000 times a fit. ``_spliced_draws.packed`` lays out its array.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._open_group import YEARS
from bayesgrad.inference._numba import entry, rising, step
from bayesgrad.laws._pareto import MOST_HAZARD
from bayesgrad.models.threshold._spliced import PIVOT, SHARPNESS

_HEAD, _SIZE, _ROW = 21, 5, 32


@step
def _hazard(age: float, curve: Floats, slopes: Floats) -> float:
    """Return -log(1 - q), and fill in its slopes by level, slope, shape and log scale."""
    threshold, level, slope, shape, scale = curve[0], curve[1], curve[2], curve[3], curve[4]
    slopes[:] = 0.0
    if age < threshold:
        square, x = slope * slope, age + 0.5 - PIVOT
        mean = 1 + square / 24 + square * square / 1920
        hazard = math.exp(min(level + slope * x, 10.0)) * mean
        if hazard >= MOST_HAZARD:
            return MOST_HAZARD
        slopes[0], slopes[1] = hazard, hazard * (x + slope * (1 / 12 + square / 480) / mean)
        return hazard
    left = scale + shape * (age - threshold)
    if left <= 0 or left + shape <= 0:
        return MOST_HAZARD
    y = shape / left
    if abs(y) < 1e-4:
        ratio, by_y = 1 - y * (1 / 2 - y * (1 / 3 - y / 4)), y * (2 / 3 - 0.75 * y) - 0.5
    else:
        ratio = math.log1p(y) / y
        by_y = (1 / (1 + y) - ratio) / y
    if ratio / left >= MOST_HAZARD:
        return MOST_HAZARD
    by_left = -1 / (left * (left + shape))
    slopes[2], slopes[3] = by_y / (left * left) + by_left * (age - threshold), by_left * scale
    return ratio / left


@step
def _single_ages(curve: Floats, counts: Floats, a: float, by: Floats, slopes: Floats) -> float:
    """Return their log likelihood. Add to ``by`` its slopes: those of ``_hazard``, then by a."""
    total = 0.0
    for i in range(0, counts.size, 3):
        hazard, d, n = _hazard(counts[i], curve, slopes), counts[i + 1], counts[i + 2]
        odds = math.expm1(hazard)
        if a == 0:
            total += d * math.log(odds / (1 + odds)) - (n - d) * hazard
            by_hazard = d / odds - (n - d)
        else:
            b = a / odds
            (died, by_died), (lived, by_lived) = rising(a, d), rising(b, n - d)
            both, by_both = rising(a + b, n)
            total += died + lived - both
            by_hazard = (by_both - by_lived) * b * (1 + 1 / odds)
            by[4] += by_died - by_both + (by_lived - by_both) / odds
        for k in range(4):
            by[k] += by_hazard * slopes[k]
    return total


@step
def _open_group(curve: Floats, group: Floats, by: Floats, slopes: Floats) -> float:
    """Return the same of ``OpenGroup``, carrying the slopes forward with each sum."""
    age, deaths, exposure, shape, growth = group[0], group[1], group[2], group[3], group[4]
    sums, fallen, lives, dying = np.zeros((3, 4)), 0.0, 0.0, 0.0
    for year in range(YEARS):
        hazard = _hazard(age + year, curve, slopes)
        fall = hazard + growth
        mean = 1 + fall * fall / 24 + fall**4 / 1920
        lived = math.exp(-fall / 2 - fallen) * mean
        for k in range(4):
            by_lived = lived * (slopes[k] * ((fall / 12 + fall**3 / 480) / mean - 0.5) - sums[0, k])
            sums[0, k] += slopes[k]
            sums[1, k] += by_lived
            sums[2, k] += by_lived * hazard + lived * slopes[k]
        fallen, lives, dying = fallen + fall, lives + lived, dying + lived * hazard
    expected = exposure * dying / lives
    for k in range(4):
        by_log_rate = deaths - (shape + deaths) * expected / (shape + expected)
        by[k] += by_log_rate * (sums[2, k] / dying - sums[1, k] / lives)
    return deaths * math.log(dying / lives) - (shape + deaths) * math.log1p(expected / shape)


@step
def _joint(u: Floats, threshold: float, head: Floats, counts: Floats, by_u: Floats) -> float:
    """Return ``Spliced.log_posterior``, and fill in its gradient."""
    mean, sd, reached, work = head[5:10], head[10:15], head[15], np.zeros(14)
    curve, by, slopes = work[:5], work[5:10], work[10:]
    level, slope, free = mean[0] + sd[0] * u[0], mean[1] + sd[1] * u[1], mean[2] + sd[2] * u[2]
    log_scale = -(level + slope * (threshold - PIVOT) + mean[3] + sd[3] * u[3])
    scale = math.exp(min(max(log_scale, -20.0), 20.0))
    unit = scale / (reached - threshold) / SHARPNESS
    room = free / unit + SHARPNESS
    bent = max(-room, 0.0) + math.log1p(math.exp(-abs(room)))
    shape, kept = free + unit * bent, math.exp(-bent)
    curve[0], curve[1], curve[2], curve[3], curve[4] = threshold, level, slope, shape, scale
    a = math.exp(-2 * (mean[4] + sd[4] * u[4])) if head[4] else 0.0

    total = _single_ages(curve, counts, a, by, slopes)
    if head[18] > 0:
        total += _open_group(curve, head[16:21], by, slopes)
    gap = (shape - mean[2]) / sd[2]
    by_shape = by[2] - gap / sd[2]
    by_scale = by[3] + by_shape * (unit * bent + (1 - kept) * free) - (1 - kept) * free / unit
    by_scale *= abs(log_scale) < 20
    by_u[0] = sd[0] * (by[0] - by_scale) - u[0]
    by_u[1] = sd[1] * (by[1] - by_scale * (threshold - PIVOT)) - u[1]
    by_u[2] = sd[2] * (by_shape * kept + (1 - kept) / unit)
    by_u[3] = -sd[3] * by_scale - u[3]
    by_u[4] = -2 * sd[4] * a * by[4] - u[4]
    return total - bent - (u[0] ** 2 + u[1] ** 2 + gap**2 + u[3] ** 2 + u[4] ** 2) / 2


@entry
def evaluate(point_at: Any, packed_at: Any, result_at: Any) -> None:
    """Write the log density of z, its gradient, and then the log density with each threshold."""
    head = numba.carray(packed_at, _HEAD)
    packed, thresholds = numba.carray(packed_at, int(head[0])), int(head[2])
    z, result = numba.carray(point_at, _SIZE), numba.carray(result_at, 1 + _SIZE + thresholds)
    counts, terms = packed[_HEAD + _ROW * thresholds :], result[1 + _SIZE :]
    u, by_u, by_z = np.zeros(_SIZE), np.zeros(_SIZE), np.zeros((thresholds, _SIZE))
    best = -np.inf
    for at in range(thresholds):
        row = packed[_HEAD + _ROW * at : _HEAD + _ROW * (at + 1)]
        centre, root = row[2 : 2 + _SIZE], row[2 + _SIZE :]
        for i in range(_SIZE):
            u[i] = centre[i]
            for j in range(_SIZE):
                u[i] += root[_SIZE * i + j] * z[j]
        terms[at] = _joint(u, row[0], head, counts, by_u) + row[1]
        if not math.isfinite(terms[at]):
            terms[at], by_u[:] = -np.inf, 0.0
        best = max(best, terms[at])
        for i in range(_SIZE):
            for j in range(_SIZE):
                by_z[at, j] += root[_SIZE * i + j] * by_u[i]
    total, result[1 : 1 + _SIZE] = 0.0, 0.0
    for at in range(thresholds):
        total += math.exp(terms[at] - best)
    for at in range(thresholds):
        for j in range(_SIZE):
            result[1 + j] += math.exp(terms[at] - best) / total * by_z[at, j]
    result[0] = best + math.log(total)
