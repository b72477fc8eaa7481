"""The survey's workspace."""

from slatcore.fixed.matrix import MATRIX, VECTOR
from slatcore.fixed.viper import Layout, const

FORCE = const(MATRIX)  # a spring is a precision (Q18), and then a force (Q14, per metre)
SPRING = const(MATRIX + VECTOR)

_words = Layout()
LINKS = _words.field(SPRING)
TAGS = _words.field(SPRING)
LASTING = _words.size()  # those two outlive a power cut
TOTAL = _words.field(SPRING)
COVARIANCE_Q14 = _words.field(MATRIX)  # given the neighbours
STEP_Q7 = _words.field(VECTOR)
RELAXED_Q14 = _words.field(VECTOR)

# This mote's end of every link. What its beacon carries is as sent, so that both ends weigh a link alike.
OWN_Q7 = _words.field(VECTOR)  # modulo 512 m
OWN_SHAPE = _words.field()
OWN_FLOOR_Q3 = _words.field(2)  # the lowest and highest mote that it can hold
OWN_LOSS_Q8 = _words.field()
OWN_VAR_Q8 = _words.field()
OWN_STEEPER_Q8 = _words.field()

# The link model.
EXPONENT_Q8 = _words.field()  # before any steepening
PIVOT_Q8 = _words.field()  # 10 log10 of the distance at which a steeper law gives the same loss
LIMIT_Q8 = _words.field()
SHARED_Q8 = _words.field()  # the share of a link's variance that is the building's
ALIKE_Q8 = _words.field()  # the variance that erring together adds to every link...
ALIKE_BY_SPAN_Q8 = _words.field()  # ...and, besides, to one of the mean span
FADE_Q8 = _words.field()  # how far residuals are bent towards the strong side, in dB

# What `look_around` finds: means over the neighbours in use.
MEAN_SPAN_Q10 = _words.field()
PEER_VAR_Q8 = _words.field()
PEER_STEEPER_Q8 = _words.field()
PEER_LOSS_Q8 = _words.field()
DRIFT_Q8 = _words.field(VECTOR)  # the near ones' way from their typed positions, in half deviations

# What `pull_links` sums. A link has the weight k and the residual r. Its expected loss grows by s with
# this mote's loss at 1 m, and by u = 10 log10(distance) - pivot with the exponent.
SUMS = _words.size()
K_Q16 = _words.field()
KR_Q16 = _words.field()
KSS_Q16 = _words.field()
KSR_Q16 = _words.field()
KU_Q12 = _words.field()
KUR_Q12 = _words.field()
KUU_Q8 = _words.field()
MISFIT_Q8 = _words.field()  # squared residuals over variances
EXPECTED_Q8 = _words.field()  # what that would come to if the variances were right
# Over the links measured both ways, h being half of what this mote's reading exceeds the other's by.
PAIRS = _words.field()
PAIRS_KEPT_Q8 = _words.field()  # each counted by the share of its scatter that the limit lets through
H_Q8 = _words.field()
HH_Q8 = _words.field()
OO_Q8 = _words.field()  # o is half of what the neighbour's loss at 1 m exceeds the neighbours' mean by
SIZE = _words.size()
