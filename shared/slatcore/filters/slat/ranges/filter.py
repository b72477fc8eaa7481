"""`slat` on ranges.

The head fits the tag's position, and the offset and scale that all ranges share, to the cluster's reports
and the prediction, and hands on one Gaussian. Each mote that reported then learns its own offset and place.
"""

from slatcore.filters import Filter
from slatcore.filters.slat.outline import Outline
from slatcore.filters.slat.ranges import errors, handoff, motion
from slatcore.filters.slat.ranges import rows as make
from slatcore.filters.slat.ranges import state as at
from slatcore.filters.slat.ranges.anchor import Anchor
from slatcore.filters.slat.ranges.ellipse import look_round, show
from slatcore.filters.slat.ranges.equations import add_rows
from slatcore.filters.slat.ranges.fit import beats_rival, fit, measure, set_aside, weigh
from slatcore.fixed.matrix import matrix_at, set_vector, trace
from slatcore.fixed.operations import clamp, halfword, round_div, squared, within
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.tables import TABLES
from slatcore.fixed.viper import const, words
from slatcore.protocol.track import HANDOFF_BYTES, MAX_REPORTS, OWN_1, OWN_2, READING, Track
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place

_FIRST_NOISE_Q14 = const(1 << 14)
_CALIBRATED_MATURITY_Q8 = const(4 << 8)
_LONGEST_GAP_Q8 = const(30 << 8)  # seconds
_JUMP_Q14 = const(4 << 14)  # a fit starts by allowing a 2 m jump, or it would never find one
_FEW_ROWS = const(16)  # up to here the ranges may fit two places, so the fit starts twice
_APART_Q7 = const(192)  # between the places of a tag that a mote learns from
_CORRELATION_MEMORY = const(16)  # slots


class Ranger(Filter):
    echoes = True

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        super().__init__(settings, place, links)
        self._w = words(at.SIZE)
        self._rows = words(at.ROW * MAX_REPORTS)
        self._packed = bytearray(HANDOFF_BYTES)
        self._outline = Outline(settings.outline_q7, place) if settings.outline_q7 else None
        self._anchor = Anchor(settings, place, links, self._w, self._rows)
        self._slot_q8 = clamp(muldiv(settings.slot_ms, 256, 1000), 1, 1 << 14)
        self._chance = settings.number

        self.followed = [b""] * settings.tags  # by tag: the last hand-off, which outlives the track
        self._errors_q4 = [0] * settings.tags  # this mote's residual then, in deviations
        self._sighted: list[tuple[int, int] | None] = [None] * settings.tags  # where it last learned from it
        self._correlation_q12 = 2048

    def locate(self) -> None:
        self.work += self._anchor.step()

    def forget(self) -> None:
        self._anchor.forget()

    def report(self, track: Track) -> bool:
        settings, own, count = self.settings, track.reports, track.packet_count
        middle = sorted(min(packet, 0xFFFF) for packet in track.packets[:count])[
            count >> 2 : count - (count >> 2)
        ]
        range_q7 = round_div(sum(middle), len(middle)) - RANGE_ZERO_Q7 - (settings.range_offset_q7 or 0)
        if settings.range_scale_q14:
            range_q7 = muldiv(range_q7, 1 << 14, settings.range_scale_q14)
        own[READING] = halfword(range_q7 - self._anchor.offset_q7 + RANGE_ZERO_Q7)
        own[OWN_1] = min((track.packet_ms << 8) // (count * settings.slot_ms), 255)
        own[OWN_2] = clamp(self._correlation_q12 >> 4, 0, 255)
        return True

    def lead(self, track: Track) -> None:
        w, rows, place, count = self._w, self._rows, self.place, track.report_count
        self._recall(track.handoff or self.followed[track.tag])
        make.from_reports(rows, track.reports, w, count)
        make.summarise(rows, w)
        look_round(self.links.table, w, self.links.count)
        enough = count >= at.ENOUGH_ROWS
        if track.handoff:
            motion.predict(w, min(self._slot_q8 * (track.age_slots or 1), _LONGEST_GAP_Q8))
            self._align(track)
        else:
            motion.start(
                w, at.CENTROID_Q7 if enough else at.MEAN_Q7 if self.followed[track.tag] else at.MIDDLE_Q7
            )
        offset_q10, scale_q14 = w[at.OFFSET_Q10], w[at.SCALE_Q14]
        errors.expect(w)

        self.work += fit(rows, w, at.PREDICTED_Q7, _JUMP_Q14 if enough else 0)
        if track.handoff and enough and count <= _FEW_ROWS and set_aside(w):
            self.work += fit(rows, w, at.CENTROID_Q7, w[at.WIDTH_Q14] >> 2)
            if beats_rival(w):
                set_vector(w, at.VELOCITY_Q7, 0, 0)
        measure(rows, w)
        weigh(rows, w, 0)
        add_rows(rows, w)
        show(w, make.mean_byte(track.reports, count, OWN_2), min(place.common_q14, at.VAGUEST_Q14))

        motion.learn_velocity(w)
        errors.learn_noise(w)
        errors.doubt_if_biased(rows, w)
        if track.handoff:
            motion.learn_motion(w)
            errors.discount(w, offset_q10, scale_q14)
        self._chance = (self._chance * 5421 + track.reports[READING] + 1) & 0xFFFF
        handoff.pack(w, self._packed, TABLES, self._chance)
        track.handoff = bytes(self._packed)
        if self._outline:
            self._outline.keep_inside(w, at.MEAN_Q7)
        track.x_q7, track.y_q7 = place.x_q7 + w[at.MEAN_Q7], place.y_q7 + w[at.MEAN_Q7 + 1]
        track.var_x_q14, track.cov_xy_q14, track.var_y_q14 = matrix_at(w, at.SHOWN_Q14)

    def follow(self, track: Track) -> None:
        w, rows, tag = self._w, self._rows, track.tag
        self._recall(track.handoff)
        self.followed[tag] = track.handoff
        make.from_reports(rows, track.reports, w, 1)
        self._align(track)
        measure(rows, w)
        self.work += 4
        residual_q7 = rows[at.ROW_RESIDUAL_Q7]
        self._learn_correlation(tag, within(muldiv(residual_q7, 21, isqrt(rows[at.ROW_VAR_Q14])), 32))

        # An offset, or a wrong place, can be told from an error in the track only as the tag roams.
        x_q7 = self.place.x_q7 + w[at.MEAN_Q7] - rows[at.ROW_PLACE_Q7]
        y_q7 = self.place.y_q7 + w[at.MEAN_Q7 + 1] - rows[at.ROW_PLACE_Q7 + 1]
        last = self._sighted[tag]
        if track.report_count < at.ENOUGH_ROWS or (
            last
            and squared(within(x_q7 - last[0], 256)) + squared(within(y_q7 - last[1], 256)) < _APART_Q7**2
        ):
            return
        self._sighted[tag] = x_q7, y_q7
        range_q7 = rows[at.ROW_DISTANCE_Q7] + residual_q7 + self._anchor.offset_q7
        var_q14 = trace(w, at.COVARIANCE_Q14) >> 1
        self.work += self._anchor.observe(x_q7, y_q7, range_q7, var_q14, w[at.NOISE_Q14], track.report_count)

    def save(self) -> "list[int]":
        return self._anchor.save()

    def load(self, saved: "list[int]") -> None:
        self._anchor.load(saved)

    def _recall(self, packed: bytes) -> None:
        """Take a hand-off or, with none, what the settings say of the radio."""
        w, settings = self._w, self.settings
        self._anchor.centre()
        if packed:
            handoff.unpack(w, packed)
            return
        noise_q7 = settings.range_noise_q7
        noise_q14 = _FIRST_NOISE_Q14 if noise_q7 is None else muldiv(noise_q7, noise_q7, 1)
        w[at.NOISE_Q14] = clamp(noise_q14, at.LEAST_NOISE_Q14, at.MOST_NOISE_Q14)
        w[at.MATURITY_Q8] = _CALIBRATED_MATURITY_Q8 if settings.range_scale_q14 else 0
        w[at.MOTION_Q14] = motion.FIRST_MOTION_Q14
        w[at.OFFSET_Q10] = w[at.SCALE_Q14] = 0

    def _align(self, track: Track) -> None:
        usual_time = make.mean_byte(track.reports, track.report_count, OWN_1)
        make.align(self._rows, track.reports, self._w, usual_time, self._slot_q8)

    def _learn_correlation(self, tag: int, now_q4: int) -> None:
        last_q4, self._errors_q4[tag] = self._errors_q4[tag], now_q4
        seen_q12 = (now_q4 * last_q4 << 13) // (squared(now_q4) + squared(last_q4) + 26)
        self._correlation_q12 += (seen_q12 - self._correlation_q12) // _CORRELATION_MEMORY


def create(settings: Settings, place: Place, links: Links) -> Filter:
    return Ranger(settings, place, links)
