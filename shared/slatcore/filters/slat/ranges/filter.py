"""`slat` on ranges: the same update, with `measure.range` as its model. docs/ranges.md describes it.

Each mote that reported then learns its own offset and place, in `anchor`.
"""

from slatcore.filters import Filter
from slatcore.filters.slat import building, head, motion, sample, update
from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.learn import ENOUGH_REPORTS
from slatcore.filters.slat.measure import range as model
from slatcore.filters.slat.mirror import add_images
from slatcore.filters.slat.outline import Outline
from slatcore.filters.slat.ranges import handoff
from slatcore.filters.slat.ranges import rows as make
from slatcore.filters.slat.ranges import state as own
from slatcore.filters.slat.ranges.anchor import Anchor
from slatcore.filters.slat.ranges.learn import learn
from slatcore.filters.slat.ranges.tuning import workspace
from slatcore.fixed.matrix import set_vector, trace
from slatcore.fixed.operations import clamp, halfword, mul_q, round_div, squared, within
from slatcore.fixed.scalar import isqrt, muldiv
from slatcore.fixed.tables import TABLES
from slatcore.fixed.viper import const, words
from slatcore.protocol.track import HANDOFF_BYTES, MAX_REPORTS, OWN_1, OWN_2, READING, Track
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place

_SAMPLES = const(32)
_POINTS = sample.spiral(_SAMPLES)

# Where learning starts.
_NOISE_Q12 = const(1 << 12)  # (1 m)**2
_OFFSET_VAR_Q14 = const(4096)  # (50 cm)**2, with Cauchy's tails
_SCALE_VAR_Q28 = const(1 << 20)  # (6%)**2
_CALIBRATED_BITS = const(4)  # a calibration leaves a quarter of those last two deviations
_SCALE_DRIFT_Q28 = const(1)  # at each update, so that an early error is not kept for ever
_LEAST_SHOWN_Q14 = const(144)  # (9 cm)**2: where an antenna is in a tag, and a tag in a slot
_ASIDE_Q7 = const(16)
_APART_Q7 = const(192)  # between the places of a tag that a mote learns from


class Ranger(Filter):
    echoes = True

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        super().__init__(settings, place, links)
        self._w = workspace(settings)
        self._rows = words(own.ROW * MAX_REPORTS)
        self._cloud = words(col.SAMPLE * _SAMPLES)
        self._packed = bytearray(HANDOFF_BYTES)
        self._outline = Outline(settings.outline_q7, place) if settings.outline_q7 else None
        self._anchor = Anchor(settings, place, links, self._w, self._rows)
        self._sighted: list[tuple[int, int] | None] = [None] * settings.tags  # where it last learned from it

    def locate(self) -> None:
        self.work += self._anchor.step()

    def forget(self) -> None:
        self._anchor.forget()

    def report(self, track: Track) -> bool:
        settings, said, count = self.settings, track.reports, track.packet_count
        packets = sorted(min(packet, 0xFFFF) for packet in track.packets[:count])
        middle = packets[count >> 2 : count - (count >> 2)]
        range_q7 = round_div(sum(middle), len(middle)) - RANGE_ZERO_Q7 - (settings.range_offset_q7 or 0)
        if settings.range_scale_q14:
            range_q7 = muldiv(range_q7, 1 << 14, settings.range_scale_q14)
        said[READING] = halfword(range_q7 - self._anchor.offset_q7 + RANGE_ZERO_Q7)
        said[OWN_1], said[OWN_2] = min((track.packet_ms << 8) // (count * settings.slot_ms), 255), 0
        return True

    def lead(self, track: Track) -> None:
        w, rows = self._w, self._rows
        self._recall(track.handoff or track.lapsed)
        make.from_reports(rows, track.reports, w, track.report_count)
        self._predict(track)
        make.align(rows, track.reports, w, track.report_count)

        update.begin(w)
        self._choose_start()
        self.work += head.fit(model.linearise, rows, w)
        self._sample()
        if self._outline:
            self._outline.keep_inside(w, at.MEAN_Q7)

        if self.settings.across_q12 and track.report_count < ENOUGH_REPORTS:  # any radio would fit these
            w[own.SCALE_Q14], w[own.SCALE_VAR_Q28] = w[own.OLD_SCALE_Q14], w[own.OLD_SCALE_VAR_Q28]
        else:
            learn(rows, w)
        if self.settings.across_q12:
            add_images(w, self.settings.across_q12)
        if not model.is_jump(w, trace(w, at.MOVE_Q14)):
            motion.learn_velocity(w)
        handoff.pack(w, self._packed, TABLES)
        track.handoff = bytes(self._packed)
        head.show(w, self.place, track, _LEAST_SHOWN_Q14)

    def follow(self, track: Track) -> None:
        # A mean on the motes' line is not where the tag is.
        if track.report_count < ENOUGH_REPORTS or self.settings.across_q12:
            return
        w, rows = self._w, self._rows
        self._recall(track.handoff)
        make.from_reports(rows, track.reports, w, 1)
        make.align(rows, track.reports, w, track.report_count)
        model.measure(rows, w)
        self.work += 4

        # An offset, or a wrong place, can be told from an error in the track only as the tag roams.
        x_q7 = self.place.x_q7 + w[at.MEAN_Q7] - col.off_grid_q7(rows[own.ROW_AT_Q6])
        y_q7 = self.place.y_q7 + w[at.MEAN_Q7 + 1] - col.off_grid_q7(rows[own.ROW_AT_Q6 + 1])
        last = self._sighted[track.tag]
        if (
            last
            and squared(within(x_q7 - last[0], 256)) + squared(within(y_q7 - last[1], 256)) < _APART_Q7**2
        ):
            return
        self._sighted[track.tag] = x_q7, y_q7
        range_q7 = (rows[own.ROW_DISTANCE_Q10] + rows[own.ROW_RESIDUAL_Q10] + 4 >> 3) + self._anchor.offset_q7
        var_q14, noise_q14 = trace(w, at.COVARIANCE_Q14) >> 1, w[at.NOISE_VAR_Q8] << 2
        self.work += self._anchor.observe(x_q7, y_q7, range_q7, var_q14, noise_q14, track.report_count)

    def save(self) -> "list[int]":
        return self._anchor.save()

    def load(self, saved: "list[int]") -> None:
        self._anchor.load(saved)

    def _recall(self, packed: bytes) -> None:
        """Take a hand-off or, with none, what the settings say of the radio."""
        w, settings = self._w, self.settings
        head.centre(w, self.place)
        if packed:
            handoff.unpack(w, packed)
            return
        noise_q7 = settings.range_noise_q7
        noise_q12 = _NOISE_Q12 if noise_q7 is None else muldiv(noise_q7, noise_q7, 4)
        w[at.NOISE_VAR_Q8] = clamp(noise_q12, own.LEAST_NOISE_Q12, own.MOST_NOISE_Q12)
        w[own.NOISE_WEIGHT_Q8] = own.LEAST_WEIGHT_Q8
        down = _CALIBRATED_BITS if settings.range_scale_q14 else 0
        w[at.LEVEL_Q8], w[at.LEVEL_VAR_Q10] = own.ZERO_Q10, _OFFSET_VAR_Q14 >> down
        w[own.SCALE_Q14], w[own.SCALE_VAR_Q28] = 0, _SCALE_VAR_Q28 >> down

    def _predict(self, track: Track) -> None:
        w = self._w
        w[own.OLD_SCALE_Q14] = w[own.SCALE_Q14]
        w[own.OLD_SCALE_VAR_Q28] = w[own.SCALE_VAR_Q28] + _SCALE_DRIFT_Q28
        make.find_centroid(self._rows, w)
        if not track.handoff:
            # Too few ranges fit two places or more, and the tag is likelier where it last was.
            start = at.MEAN_Q7 if track.lapsed and track.report_count < ENOUGH_REPORTS else at.CENTROID_Q7
            set_vector(w, at.CENTROID_Q7, within(w[start], at.RANGE_Q7), within(w[start + 1], at.RANGE_Q7))
        motion.predict(w, (track.age_slots or 1) if track.handoff else 0, 4096, 4096)

    def _choose_start(self) -> None:
        """The fit finds only the nearest optimum, and no range pulls a point off the line of its motes."""
        w, across_q12 = self._w, self.settings.across_q12
        if not w[at.AGE_SLOTS]:
            self._start_at(at.PREDICTED_Q7, _ASIDE_Q7, _ASIDE_Q7 >> 1)
        elif across_q12:  # the prediction is on that line, and the tag a deviation from it
            cos_q12, sin_q12 = across_q12 if any(across_q12) else (4096, 0)
            way_q7 = isqrt(trace(w, at.OLD_COVARIANCE_Q14))
            self._start_at(at.PREDICTED_Q7, mul_q(way_q7, cos_q12, 12), mul_q(way_q7, sin_q12, 12))
        elif w[at.REPORTS] >= ENOUGH_REPORTS and model.is_jump(w, squared(model.measure(self._rows, w))):
            self._start_at(at.CENTROID_Q7, 0, 0)  # a tag that was carried off is sooner found from there

    def _start_at(self, point: int, dx_q7: int, dy_q7: int) -> None:
        w = self._w
        x_q7, y_q7 = w[point] + dx_q7, w[point + 1] + dy_q7
        set_vector(w, at.MEAN_Q7, within(x_q7, at.RANGE_Q7), within(y_q7, at.RANGE_Q7))

    def _sample(self) -> None:
        w, rows, cloud = self._w, self._rows, self._cloud
        # Once more, for the scale that suits the last step.
        self.work += 4 * model.linearise(rows, TABLES, w)
        model.widen_scale(w)
        sample.draw(cloud, _POINTS, w, _SAMPLES)
        building.weigh_nearness(cloud, w, TABLES, _SAMPLES)
        if self._outline:
            self._outline.weigh(cloud, w, _SAMPLES)
        model.prepare(rows, w)
        self.work += head.weigh(model.weigh, rows, w, cloud, 0, _SAMPLES)
        sample.take_moments(cloud, _POINTS, w, TABLES, _SAMPLES, _SAMPLES)


def create(settings: Settings, place: Place, links: Links) -> Filter:
    return Ranger(settings, place, links)
