"""The loss that all receivers share, which is steady for a while and then jumps: a drawer, or a pocket."""

import numpy as np

from slatnet._reference.sensor import Floats

# The values are found with the track held still, so they overstate a jump that a move would explain as well.
# At 6 nats false jumps raised the error in the calibrated hall by a quarter. A drawer gives 30 in each slot.
_JUMP_NATS = 25.0
_UNUSUAL_NATS = 3.0


def fitted_steps(values: Floats, precisions: Floats, usual_var: float, jump_var: float) -> Floats:
    """The likeliest step function through noisy values, by optimal partitioning.

    Each step's height is Gaussian about 0, with the usual variance or, more rarely, with that of a jump.
    """
    # For each run of values, by its end and its start.
    sums = (np.r_[0.0, np.cumsum(each)] for each in (precisions, precisions * values))
    weights, pulls = (each[:, None] - each for each in sums)
    variances = np.array([usual_var, jump_var])[:, None, None]
    certainties = 1 + np.abs(weights) * variances
    heights = pulls * variances / certainties
    costs = (np.log(certainties) - heights * pulls) / 2
    costs[1] += _UNUSUAL_NATS
    run_costs = costs.min(axis=0) + _JUMP_NATS

    least, starts = np.zeros(len(weights)), [0]  # for the values up to each end
    for end in range(1, len(weights)):
        tried = least[:end] + run_costs[end, :end]
        starts.append(int(tried.argmin()))
        least[end] = tried[starts[end]]

    fitted, end = np.zeros(len(values)), len(values)
    while end:
        start = starts[end]
        fitted[start:end], end = heights[costs[:, end, start].argmin(), end, start], start
    return fitted
