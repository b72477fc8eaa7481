"""The words that ranges add to the workspace, and the layout of their rows.

Where the update counts in decibels, ranges count in quarters of a metre. So its levels in Q8 are metres in
Q10, and its variances in Q10 are square metres in Q14. LEVEL is the reading at no distance, which is
RANGE_ZERO plus the offset that all ranges share, and COMMON is what this slot adds to that.
"""

from slatcore.filters.slat import state as at
from slatcore.fixed.matrix import VECTOR
from slatcore.fixed.viper import Layout, const
from slatcore.settings import RANGE_ZERO_Q7

ZERO_Q10 = const(RANGE_ZERO_Q7 << 3)
MOST_OFFSET_Q10 = const(8188)
LEAST_NOISE_Q12 = const(2)  # (2 cm)**2
MOST_NOISE_Q12 = const(1 << 19)  # (11 m)**2
LEAST_WEIGHT_Q8 = const(3 << 8)  # of the first guess at the noise, which may be 50 times too large
LEAST_SCALE_Q14 = const(-512)  # radio waves do not outrun light: this much is a clock's or a map's error
MOST_SCALE_Q14 = const(6144)

# The lines of the normal equations, and their last column.
X = const(0)
Y = const(1)
COMMON = const(2)
SCALE = const(3)
RESIDUAL = const(4)
LINE = const(5)

_words = Layout()
_SHARED = _words.field(at.SIZE)
NOISE_WEIGHT_Q8 = _words.field()  # how many ranges the noise that was learned is worth
SCALE_Q14 = _words.field()  # less 1
SCALE_VAR_Q28 = _words.field()
OLD_SCALE_Q14 = _words.field()  # the prior of both
OLD_SCALE_VAR_Q28 = _words.field()
REACH_Q7 = _words.field()  # the longest distance
UNIT_Q14 = _words.field()  # the variance of a row whose weight is 1
SCALE_SLOPES_Q12 = _words.field(SCALE)  # how the best scale, times REACH, falls with each other unknown
SLOPES = _words.field(LINE)  # of one row: how its range grows with each unknown, in Q12, and its residual
SUMS = _words.field(LINE * RESIDUAL)  # the upper triangle in Q20, and the forces in Q15
SIZE = _words.size()

_row = Layout()
ROW_AT_Q6 = _row.field(VECTOR)  # on the grid
ROW_RISE_Q6 = _row.field()  # from the tag to the mote; never 0, so that there is always a bearing
ROW_READING_Q10 = _row.field()
ROW_VAR_Q14 = _row.field()
ROW_DISTANCE_Q10 = _row.field()  # from here on, for a tag in one place
ROW_RESIDUAL_Q10 = _row.field()
ROW_FIT_VAR_Q14 = _row.field()  # ROW_VAR, or more for an outlier
ROW_WEIGHT_Q12 = _row.field()  # UNIT over that
ROW = _row.size()

# In the place of the last two, once the fit is over.
ROW_PER_M_Q8 = const(ROW_FIT_VAR_Q14)  # deviations
ROW_SHARE_Q12 = const(ROW_WEIGHT_Q12)  # of the total weight
