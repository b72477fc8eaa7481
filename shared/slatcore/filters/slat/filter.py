"""The default filter. docs/filter.md has the model.

The head predicts, fits a Gaussian to the cluster's reports, weighs samples from it by the whole model, and
hands on their mean and covariance. Each mote that reported then learns about itself from its own residual.
`state` names the workspace's words, `columns` those of a mote's row, and `tuning` holds the tuned numbers.
"""

from slatcore.filters import Filter
from slatcore.filters.slat import building, handoff, head, motion, report, sample, update
from slatcore.filters.slat import columns as col
from slatcore.filters.slat import state as at
from slatcore.filters.slat.cluster import add_silent, gather, summarise
from slatcore.filters.slat.floors import NONE, Floors
from slatcore.filters.slat.history import History
from slatcore.filters.slat.learn import ENOUGH_REPORTS, learn
from slatcore.filters.slat.measure import news, rssi
from slatcore.filters.slat.member import Member
from slatcore.filters.slat.mirror import add_images
from slatcore.filters.slat.outline import Outline
from slatcore.filters.slat.radio_map import RadioMap
from slatcore.filters.slat.tilt import set_pivot
from slatcore.filters.slat.tuning import workspace
from slatcore.fixed.matrix import VECTOR, set_vector
from slatcore.fixed.operations import clamp
from slatcore.fixed.tables import TABLES
from slatcore.fixed.viper import const, halfwords, words
from slatcore.protocol.track import HANDOFF_BYTES, OWN_1, OWN_2, READING, SHAPE, Track, height_q3
from slatcore.settings import Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place
from slatcore.survey.survey import Survey, upgraded

_FEW_ROWS = const(16)  # up to here the posterior is far from Gaussian, and samples are cheap
_FEW_POINTS = sample.spiral(32)
_MANY_POINTS = sample.spiral(64)

# Where learning starts: a walk indoors.
_NOISE_VAR_Q8 = const(25 << 8)
_CORRELATION_Q8 = const(128)
_LEAST_SHOWN_Q14 = const(64)  # (6 cm)**2: where an antenna is in a tag


class Slat(Filter):
    echoes = True

    def __init__(self, settings: Settings, place: Place, links: Links) -> None:
        super().__init__(settings, place, links)
        self._w = workspace(settings)
        self._rows = halfwords(col.ROW * col.MAX_ROWS)
        self._cloud = words(col.SAMPLE * len(_MANY_POINTS) // VECTOR)
        self._packed = bytearray(HANDOFF_BYTES)
        self._survey = Survey(settings, place, links)
        self._member = Member(settings, place, self._survey, self._w)
        self._radio_map = RadioMap(settings.shadow_map, place) if settings.shadow_map else None
        self._floors = Floors(settings.floors_q3) if settings.floors_q3 else None
        self._outline = Outline(settings.outline_q7, place) if settings.outline_q7 else None
        self._history = History(settings.tags)

    def locate(self) -> None:
        self.work += 2 * self._survey.step()

    def forget(self) -> None:
        self._survey.doubt()
        self._member.forget()

    def report(self, track: Track) -> bool:
        """One reading for the slot, with what only this mote knows of it."""
        own, radio_map = track.reports, self._map()
        reading_q8 = own[READING] = report.pooled_q8(track, self._w[at.LEAN])
        offset_q8, var_q8 = self._member.offset_q8()
        if radio_map:
            self._recall(track.handoff)
            loss_q8, var_q8 = radio_map.report(track, self._w, self.settings.shadow_var_q8)
            offset_q8 += loss_q8
        else:
            var_q8 += self.settings.shadow_var_q8
        own[OWN_1] = report.first_word(track.packet_count, offset_q8, var_q8, bool(radio_map))
        own[OWN_2] = report.second_word(self._member.slab_q8, self._history.add(track.tag, reading_q8))
        return True

    def lead(self, track: Track) -> None:
        w, rows, floors = self._w, self._rows, self._floors
        self._recall(track.handoff or track.lapsed)
        set_pivot(w, track.handoff)
        self._gather(track)
        rival = floors.choose(rows, w, not track.handoff) if floors else NONE
        if not track.handoff:
            self._start_level()

        news.predict(w, (track.age_slots or 1) if track.handoff else 0)
        update.begin(w)
        self._restart_if_lost()
        self.work += head.fit(rssi.linearise, rows, w)
        self._sample(rival)
        if floors and rival != NONE:
            floors.judge(rows, w, rival)
        if self._outline:
            self._outline.keep_inside(w, at.MEAN_Q7)

        self.work += 4 * rssi.linearise(rows, TABLES, w)
        learn(rows, w)
        if self.settings.across_q12:
            add_images(w, self.settings.across_q12)
        motion.learn_velocity(w)
        handoff.pack(w, self._packed, TABLES)
        track.handoff = bytes(self._packed)
        track.floor = w[at.FLOOR] if floors else 0
        head.show(w, self.place, track, _LEAST_SHOWN_Q14)

    def follow(self, track: Track) -> None:
        w, tag = self._w, track.tag
        # A mapped mote has learned it all, and a mean on the motes' line is not where the tag is.
        if track.report_count < ENOUGH_REPORTS or self._map() or self.settings.across_q12:
            return
        self._recall(track.handoff)
        self.work += 4
        if max(abs(w[at.MEAN_Q7]), abs(w[at.MEAN_Q7 + 1])) <= at.RANGE_Q7 and self._member.is_new_place(tag):
            own_q3 = height_q3(track.reports[SHAPE])
            rise_q3, slabs = self._floors.between(own_q3, w[at.FLOOR]) if self._floors else (own_q3, 0)
            self._member.take_lesson(track.reports[READING], rise_q3, slabs)

    def save(self) -> "list[int]":
        return self._member.save() + self._survey.save()

    def load(self, saved: "list[int]") -> None:
        self._member.load(saved[:4])
        self._survey.load(saved[4:])

    def upgraded(self, saved: "list[int]", format: int) -> "list[int]":
        """Before format 3, a mote did not keep the slabs' loss."""
        saved = upgraded(saved) if format == 1 else saved
        return saved[:2] + self._member.save()[2:] + saved[2:]

    def _map(self) -> "RadioMap | None":
        return self._radio_map if self._radio_map and self._radio_map.holds() else None

    def _recall(self, packed: bytes) -> None:
        """Make this mote the origin, and believe a hand-off if there is one. All tags share the workspace."""
        w = self._w
        head.centre(w, self.place)
        if packed:
            handoff.unpack(w, packed)
        else:
            w[at.LEVEL_Q8], w[at.NOISE_VAR_Q8], w[at.CORRELATION_Q8] = 0, _NOISE_VAR_Q8, _CORRELATION_Q8
        rssi.derive(w, TABLES)

    def _gather(self, track: Track) -> None:
        w, rows, place, links = self._w, self._rows, self.place, self.links
        gather(rows, track.reports, w, track.report_count)
        add_silent(rows, links.table, w, links.count, place.loss_q8 and place.loss_q8 - place.offset_q8)
        summarise(rows, w, TABLES)

    def _start_level(self) -> None:
        """A tag with no track has the level that it had last time, or a fitted one, or else a guess."""
        w, fitted_q8 = self._w, self.settings.tag_loss_q8
        if w[at.GIVEN_LEVEL_Q8]:
            return
        if w[at.LEVEL_Q8]:
            w[at.LEVEL_VAR_Q10] += w[at.NOISE_VAR_Q8]  # half a deviation
        elif fitted_q8 is None:
            w[at.LEVEL_Q8] = rssi.guess_level(self._rows, TABLES, w)
            w[at.LEVEL_VAR_Q10] = w[at.NOISE_VAR_Q8] << 4  # two deviations
        else:
            w[at.LEVEL_Q8] = clamp(fitted_q8 + w[at.SPACING_LOSS_Q8], 1, 0xFFFF)
            w[at.LEVEL_VAR_Q10] = w[at.NOISE_VAR_Q8]

    def _restart_if_lost(self) -> None:
        """The fit finds only the nearest mode. Start at the centroid if it suits the readings far better."""
        w, rows, cloud = self._w, self._rows, self._cloud
        if sample.offer_centroid(cloud, w):
            self.work += 4 * rssi.linearise(rows, TABLES, w)
            rssi.prepare(rows, w)
            self.work += rssi.weigh(rows, TABLES, w, cloud, 0, 2)
            if cloud[col.SAMPLE + col.COST_Q8] < cloud[col.COST_Q8]:
                set_vector(w, at.MEAN_Q7, w[at.CENTROID_Q7], w[at.CENTROID_Q7 + 1])

    def _sample(self, rival: int) -> None:
        w, rows, cloud, links = self._w, self._rows, self._cloud, self.links
        points = _MANY_POINTS if w[at.ROWS] <= _FEW_ROWS and rival == NONE else _FEW_POINTS
        count = samples = len(points) // VECTOR
        sample.draw(cloud, points, w, count)
        building.weigh_nearness(cloud, w, TABLES, count)
        if self._outline:
            self._outline.weigh(cloud, w, count)
        elif self.settings.across_q12 != [0, 0]:  # a lone mote encloses nothing
            building.weigh_box(cloud, rows, links.table, w, TABLES, count, links.count)
        radio_map = self._map()
        if radio_map:
            radio_map.favour_walked(cloud, w[at.FLOOR], count)

        rssi.prepare(rows, w)
        if self._floors and rival != NONE:
            self._floors.add_rival(cloud, w, count)
            self.work += head.weigh(rssi.weigh, rows, w, cloud, 0, count)
            self._floors.stand_on(rows, w, rival)
            samples *= 2
        self.work += head.weigh(rssi.weigh, rows, w, cloud, samples - count, samples)
        sample.take_moments(cloud, points, w, TABLES, count, samples)


def create(settings: Settings, place: Place, links: Links) -> Filter:
    return Slat(settings, place, links)
