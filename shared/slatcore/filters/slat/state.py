"""The layout of `slat`'s workspace, in the order in which an update fills it.

Positions count from the origin, which is the mote that does the work. `fixed.matrix` says how vectors
and matrices lie. A *force* is a precision times the way to its mean: the gradient of the log-density at
MEAN. A *loss* is minus the RSSI, in dB. *Doubt* is a mote's variance about its own position.
"""

from slatcore.fixed.matrix import GENERAL, MATRIX, VECTOR
from slatcore.fixed.viper import Layout, const

RANGE_Q7 = const(22000)  # 172 m from the origin: two such distances, squared, fit 30 bits in Q12
WIDEST_Q14 = const(1 << 26)  # (64 m)**2
LEAST_NOISE_VAR_Q8 = const(65)  # half a decibel, or a weight would not fit its word
MOST_COMMON_Q8 = const(48 << 8)
LEAST_ODDS_Q8 = const(-256)  # a floor is kept until another is e times likelier, or it would flicker

_words = Layout()
ORIGIN_Q7 = _words.field(VECTOR)  # modulo 512 m

# The tuned numbers, each in Q8. `tuning` says what they are.
STEEPENING = _words.field()
FAR_NOISE = _words.field()
FADE = _words.field()
PEAK = _words.field()
BODY = _words.field()
JUMP = _words.field()
SHADOWED = _words.field()
LASTING = _words.field()
FORGETTING = _words.field()
FROZEN = _words.field()
SILENCE = _words.field()
SILENCE_SPREAD = _words.field()
NEARNESS = _words.field()
MARGIN = _words.field()
WALLS = _words.field()
STILL = _words.field()
DRIFT = _words.field()
SWERVE = _words.field()
DASH = _words.field()
VELOCITY_GAIN = _words.field()
SLAB = _words.field()
STAYING = _words.field()
LONE_FLOOR = _words.field()
LESSON_WAY = _words.field()
LESSON_WEIGHT = _words.field()
LEAN = _words.field()
LEAST_NOISE = _words.field()

# From the other settings. A constant that was not given is 0.
EXPONENT_Q8 = _words.field()  # or that of free space
SPACING_Q7 = _words.field()
SPACING_Q14 = _words.field()  # its square
AXIS_Q12 = _words.field(VECTOR)  # the direction of the building's walls
SLOT_Q8 = _words.field()  # seconds
COASTING_SLOTS = _words.field()  # a shorter gap teaches the velocity, and a longer one forgets it
GIVEN_LIMIT_Q8 = _words.field()  # the greatest loss that is heard
GIVEN_LEVEL_Q8 = _words.field()  # the tag's loss at 1 m
GIVEN_NOISE_VAR_Q8 = _words.field()
GIVEN_CORRELATION_Q8 = _words.field()  # plus 1

# The belief, as handed on.
MEAN_Q7 = _words.field(VECTOR)
COVARIANCE_Q14 = _words.field(MATRIX)
VELOCITY_Q7 = _words.field(VECTOR)  # metres a slot
FLOOR = _words.field()
FLOOR_ODDS_Q8 = _words.field()  # their logarithm, against the next likeliest floor
LEVEL_Q8 = _words.field()  # the tag's loss at one spacing; 0 while there is not even a guess
LEVEL_VAR_Q10 = _words.field()
COMMON_Q8 = _words.field()  # what all receivers lost in this slot, beyond the level
NOISE_VAR_Q8 = _words.field()
CORRELATION_Q8 = _words.field()  # of a mote's noise, from one slot to the next

# What follows from the settings and the belief.
SHADOWS_Q8 = _words.field()  # from 0 where errors are new in each slot, to 1 where they last
INDOORS_Q8 = _words.field()  # 1 among shadows and 1/4 without, where there may be no building at all
DEVIATION_Q8 = _words.field()  # of the noise
DB_PER_OCTAVE_Q10 = _words.field()  # of the squared distance
SLOPE_Q8 = _words.field()  # decibels per unit of ln(distance)
SPACING_LOSS_Q8 = _words.field()  # from 1 m to one spacing

# The cluster.
REPORTS = _words.field()  # these rows come first
ROWS = _words.field()  # those, and the silent neighbours
REPEATS = _words.field()  # 1 if any mote heard several packets
TILTED = _words.field()  # 1 if any row's tilt is not flat
PIVOT_Q6 = _words.field(VECTOR)  # of the tilts, on the rows' grid; 0 with no hand-off
CENTROID_Q7 = _words.field(VECTOR)  # of the motes that reported, weighted by their readings
WEAKEST_Q8 = _words.field()  # of those readings
DOUBT_Q14 = _words.field()  # the motes' mean
CHANGES = _words.field()  # how many of them have an earlier reading
CHANGE_Q8 = _words.field()  # the sum of their squared changes, each over twice the noise's variance
TREND_Q1 = _words.field()  # the sum of their trends

# The prediction.
AGE_SLOTS = _words.field()  # of the hand-off; 0 with none
WORTH_Q12 = _words.field()  # the power of this slot's likelihood
NEARNESS_Q12 = _words.field()  # and of the density about the centroid
PREDICTED_Q7 = _words.field(VECTOR)
OLD_TRACE_Q14 = _words.field()  # of the covariance that was handed on
OLD_COVARIANCE_Q14 = _words.field(MATRIX)  # that covariance, less what has been forgotten
STRIDE_Q14 = _words.field()  # the scale of the move's Wishart prior
MOVE_Q14 = _words.field(MATRIX)  # the move's covariance: the inverse of the Wishart posterior's mean
BODY_VAR_Q10 = _words.field()  # of the part of COMMON that is new in each slot
COMMON_PRIOR_Q10 = _words.field()  # the variance of COMMON's prior, which grows if the level has jumped

# The fit: precisions, and their forces.
ROUND = _words.field()  # from 0
PREDICTION_Q18 = _words.field(MATRIX)
PREDICTION_FORCE_Q14 = _words.field(VECTOR)
DATA_Q18 = _words.field(MATRIX)  # the readings, on the position
DATA_FORCE_Q14 = _words.field(VECTOR)
COMMON_WEIGHT_Q14 = _words.field()  # the readings, on COMMON
COMMON_FORCE_Q14 = _words.field()
COUPLING_Q14 = _words.field(VECTOR)  # their precision between the position and COMMON
COMMON_VAR_Q10 = _words.field()

# The sampling.
ROOT_Q7 = _words.field(MATRIX)  # the Cholesky factor of the proposal's covariance: xx, yx, yy
BOX_FROM_Q6 = _words.field(VECTOR)  # two corners of the box round the motes
BOX_TO_Q6 = _words.field(VECTOR)
WALLS_Q12 = _words.field()  # nats for each octave of squared distance outside the building
WALL_SPAN_Q12 = _words.field()  # the square of the distance over which that cost sets in
COMMON_PER_DB_Q12 = _words.field()  # deviations of COMMON's prior
SILENCE_PER_DB_Q12 = _words.field()  # deviations by which a loss is under LIMIT
LIMIT_Q8 = _words.field()  # 0 if silence says nothing
MEAN_LUCK_Q8 = _words.field()  # the rows' LUCK, by their shares
SILENCE_Q12 = _words.field()  # the power of the silences' likelihood
TOTAL_Q11 = _words.field()  # of the samples' weights
STAYING_Q11 = _words.field()  # and, if there is a rival floor, of those that are not on it

# For use within one step.
SPARE_VECTOR = _words.field(VECTOR)
SPARE_MATRIX = _words.field(MATRIX)
SPARE_GENERAL = _words.field(GENERAL)
SIZE = _words.size()
