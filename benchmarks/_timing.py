"""CPU time, and effective draws."""

import time

from arviz_stats.base import array_stats


def timed(call, *arguments):
    start = time.process_time()
    result = call(*arguments)
    return time.process_time() - start, result


def least_ess(draws):
    return array_stats.ess(draws, method="bulk", chain_axis=0, draw_axis=1).min()
