"""What a mote learns about itself from the tags' hand-offs: its offset, the slabs' loss, and where it stands.

    residual = reading - (level + common loss + path loss + slabs + offset)

A tag's shadows stay as they are until it has gone some way. So a mote takes one *lesson* from each place,
and none from a tag that lies still.
"""

from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.measure.rssi import nearest_loss_q8, path_loss_q8
from slatcore.filters.slat.measure.silence import heard_entry
from slatcore.filters.slat.report import MOST_SLAB_DB
from slatcore.fixed.operations import clamp, mul_q, offset_q7, squared, within
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.tables import HAZARD, KEPT, TABLES
from slatcore.fixed.viper import const, halfwords, ptr32
from slatcore.settings import Settings
from slatcore.survey.place import Place
from slatcore.survey.survey import Survey

_MOST_OFFSET_Q8 = const(32 << 8)  # that a tag's readings can speak for
_SUREST_Q16 = const(4 << 16)  # per dB**2: an offset may drift by half a decibel
_OFFSET_VAR_Q8 = const(576)  # (1.5 dB)**2, until the settings or the links say otherwise
_SLAB_WEIGHT_Q16 = const(655)  # of the usual slab's loss, which may be 10 dB out
# The other motes' errors leak into a lesson through the level. Early lessons must fade, or those would stay.
_SUREST_SLAB_Q16 = const(1 << 12)
_MOST_DOUBT_Q8 = const(128 << 8)
_LEAST_OTHERS_Q8 = const(64)  # an estimate that is three quarters this mote's own cannot judge it
_PASS = const(8)  # readings that share one error of offset or position, as a tag goes by


class Member:
    def __init__(self, settings: Settings, place: Place, survey: Survey, w: ptr32) -> None:
        self._settings, self._place, self._survey, self._w = settings, place, survey, w
        self._taught_at_q7 = halfwords(2 * settings.tags)  # by tag: x and y of its last lesson
        self._offset_q12 = self._offset_weight_q16 = 0  # the lessons' weighted mean, and its precision
        self.slab_q8, self._slab_weight_q16 = w[at.SLAB], _SLAB_WEIGHT_Q16

    def offset_q8(self) -> "tuple[int, int]":
        """This receiver's offset and its variance: the links' word, or the prior, joined to the lessons."""
        place, spread_q8 = self._place, self._settings.offset_sd_q8
        offset_q8 = within(place.offset_q8, col.NO_LOSS_Q8)
        if self._settings.offset_q8 is not None:
            return offset_q8, 0
        var_q8 = place.offset_var_q8
        if var_q8 is None:
            var_q8 = _OFFSET_VAR_Q8 if spread_q8 is None else muldiv(spread_q8, spread_q8, 256)
        var_q8 = min(var_q8, 0xFFFF)

        # The product of two Gaussians, in which the links keep the share 1 / (1 + variance * weight).
        links_q12 = (1 << 28) // ((1 << 16) + muldiv(var_q8, self._offset_weight_q16, 256))
        offset_q8 += muldiv(self._offset_q12 - (offset_q8 << 4), 4096 - links_q12, 1 << 16)
        return offset_q8, var_q8 * links_q12 >> 12

    def is_new_place(self, tag: int) -> bool:
        """Whether the tag is far enough from its last lesson to give another."""
        w, taught_q7 = self._w, self._taught_at_q7
        x_q7, y_q7 = w[at.ORIGIN_Q7] + w[at.MEAN_Q7], w[at.ORIGIN_Q7 + 1] + w[at.MEAN_Q7 + 1]
        dx_q7, dy_q7 = offset_q7(x_q7, taught_q7[2 * tag]), offset_q7(y_q7, taught_q7[2 * tag + 1])
        if squared(dx_q7 >> 1) + squared(dy_q7 >> 1) < squared(mul_q(w[at.SPACING_Q7], w[at.LESSON_WAY], 9)):
            return False
        taught_q7[2 * tag], taught_q7[2 * tag + 1] = x_q7 & 0xFFFF, y_q7 & 0xFFFF
        return True

    def take_lesson(self, reading_q8: int, rise_q3: int, slabs: int) -> None:
        """From this mote's reading, its height above the tag and the slabs between, and the belief in `w`."""
        w = self._w
        offset_q8, offset_var_q8 = self.offset_q8()
        doubt_q8 = min(self._place.doubt_q14 >> 6, _MOST_DOUBT_Q8)
        dx_q6, dy_q6 = -w[at.MEAN_Q7] >> 1, -w[at.MEAN_Q7 + 1] >> 1  # from the tag to this mote
        span_q12 = squared(dx_q6) + squared(dy_q6) + (col.lift_q8(rise_q3, doubt_q8) << 4)
        expected_q8 = nearest_loss_q8(w) + path_loss_q8(span_q12, w[at.DB_PER_OCTAVE_Q10], TABLES)
        expected_q8 += w[at.COMMON_Q8] + offset_q8 + slabs * self.slab_q8

        # This mote's doubt counts in decibels through the gradient of the loss.
        slope_q8 = w[at.SLOPE_Q8]
        place_var_q8 = muldiv(squared(slope_q8) >> 8, doubt_q8 << 4, span_q12)
        var_q8 = min(w[at.NOISE_VAR_Q8] + offset_var_q8 + place_var_q8, 1 << 20)
        residual_q8, kept_q8 = reading_q8 - expected_q8, 256
        if w[at.GIVEN_LIMIT_Q8]:
            entry = heard_entry(w, expected_q8)
            residual_q8 += mul_q(w[at.DEVIATION_Q8], TABLES[HAZARD + entry], 8)
            kept_q8 = TABLES[KEPT + entry]
        gate_q8 = mul_q(isqrt(var_q8 << 8), w[at.FADE], 8)
        faded, residual_q8 = abs(residual_q8) > gate_q8, muldiv(within(residual_q8, gate_q8), 256, kept_q8)

        # So many lessons are worth one independent reading.
        lessons_q8 = (256 + mul_q(w[at.LASTING], w[at.SHADOWS_Q8], 8) << 16) // (
            w[at.LESSON_WEIGHT] * kept_q8
        )
        lesson_var_q8 = muldiv(w[at.NOISE_VAR_Q8], lessons_q8, 256)
        weight_q16 = (1 << 24) // (lesson_var_q8 + _PASS * place_var_q8)
        if slabs:
            self._slab_weight_q16 = min(self._slab_weight_q16 + weight_q16, _SUREST_SLAB_Q16)
            self.slab_q8 += muldiv(residual_q8, weight_q16, slabs * self._slab_weight_q16)
            self.slab_q8 = clamp(self.slab_q8, 256, MOST_SLAB_DB << 8)
            return
        total_q16 = self._offset_weight_q16 + weight_q16
        seen_q12 = within(offset_q8 + residual_q8, _MOST_OFFSET_Q8) << 4
        self._offset_q12 += muldiv(seen_q12 - self._offset_q12, weight_q16, total_q16)
        self._offset_weight_q16 = min(total_q16, _SUREST_Q16)

        # Among shadows, a walk says next to nothing about where a mote is.
        if w[at.SHADOWS_Q8] < 256 and not faded:
            gx_q8, gy_q8 = muldiv(slope_q8, dx_q6 << 6, span_q12), muldiv(slope_q8, dy_q6 << 6, span_q12)
            others_q8 = 256 - _leverage_q8(w, gx_q8, gy_q8, muldiv(var_q8, 256, kept_q8))
            if others_q8 >= _LEAST_OTHERS_Q8:
                var_q8 = muldiv(lesson_var_q8, 1 << 16, others_q8 * (256 - w[at.SHADOWS_Q8]))
                residual_q8 = muldiv(residual_q8, 256, others_q8)
                self._survey.observe(gx_q8, gy_q8, residual_q8, var_q8 + _PASS * offset_var_q8)

    def forget(self) -> None:
        self._offset_weight_q16, self._slab_weight_q16 = 0, _SLAB_WEIGHT_Q16

    def save(self) -> "list[int]":
        return [self._offset_q12, self._offset_weight_q16, self.slab_q8, self._slab_weight_q16]

    def load(self, saved: "list[int]") -> None:
        self._offset_q12 = within(saved[0], _MOST_OFFSET_Q8 << 4)
        self._offset_weight_q16 = clamp(saved[1], 0, _SUREST_Q16)
        if "slab_db" not in self._settings.params:  # which may come from a later calibration
            self.slab_q8 = clamp(saved[2], 256, MOST_SLAB_DB << 8)
            self._slab_weight_q16 = clamp(saved[3], _SLAB_WEIGHT_Q16, _SUREST_SLAB_Q16)


def _leverage_q8(w: ptr32, gx_q8: int, gy_q8: int, var_q8: int) -> int:
    """How far the estimate has leaned towards this reading: g' COVARIANCE g over the reading's variance.

    Dividing the residual by 1 - leverage undoes that, as in a PRESS residual.
    """
    tag_var_q8 = muldiv(w[at.COVARIANCE_Q14], gx_q8 * gx_q8, 1 << 22)
    tag_var_q8 += muldiv(w[at.COVARIANCE_Q14 + 1], gx_q8 * gy_q8, 1 << 21)
    tag_var_q8 += muldiv(w[at.COVARIANCE_Q14 + 2], gy_q8 * gy_q8, 1 << 22)
    return max(muldiv(tag_var_q8, 256, var_q8), 0)
