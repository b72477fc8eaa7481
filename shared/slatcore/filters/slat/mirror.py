"""Motes in a line cannot tell a tag from its mirror image, nor one mote one bearing from another.

The posterior has that symmetry, but samples about one fit find only one side. A board loads this only in
such a network.
"""

from slatcore.filters.slat import state as at
from slatcore.fixed.matrix import set_circle, set_vector, trace
from slatcore.fixed.operations import mul_q, squared, within
from slatcore.fixed.scalar import muldiv
from slatcore.fixed.viper import const, ptr32

_FARTHEST_Q7 = const(64 << 7)


def add_images(w: ptr32, across_q12: "list[int]") -> None:
    """Make the belief's moments those of itself and its images. `across_q12` is (0, 0) for a lone mote."""
    cos_q12, sin_q12 = across_q12
    x_q7, y_q7 = w[at.MEAN_Q7], w[at.MEAN_Q7 + 1]
    if not (cos_q12 or sin_q12):
        squares_q14 = squared(within(x_q7, _FARTHEST_Q7)) + squared(within(y_q7, _FARTHEST_Q7))
        set_circle(w, at.COVARIANCE_Q14, trace(w, at.COVARIANCE_Q14) + squares_q14 >> 1)
        set_vector(w, at.MEAN_Q7, 0, 0)
        return
    off_q7 = within(mul_q(x_q7, cos_q12, 12) + mul_q(y_q7, sin_q12, 12), _FARTHEST_Q7)
    for i in range(2):
        w[at.MEAN_Q7 + i] = within(w[at.MEAN_Q7 + i] - mul_q(off_q7, across_q12[i], 12), at.RANGE_Q7)
    for i, share_q24 in enumerate((cos_q12 * cos_q12, cos_q12 * sin_q12, sin_q12 * sin_q12)):
        w[at.COVARIANCE_Q14 + i] += muldiv(squared(off_q7), share_q24, 1 << 24)
