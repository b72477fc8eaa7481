"""How a mote that measures ranges works out its own place and offset.

Its links give a place, starting each time from the typed one, since a link's error never changes. The
last few places that tags were seen in then refine that place, and give the offset. Both are the fit that
finds a tag, turned round, with a prior that does not move.
"""

from slatcore.filters.slat import head
from slatcore.filters.slat import state as at
from slatcore.filters.slat.measure.range import linearise
from slatcore.filters.slat.ranges import rows as make
from slatcore.filters.slat.ranges import state as own
from slatcore.filters.slat.ranges.learn import learn
from slatcore.fixed.matrix import (
    LEAST_VAR_Q14,
    matrix_at,
    set_circle,
    set_matrix,
    set_vector,
    trace,
    vector_at,
)
from slatcore.fixed.operations import clamp, halfword, within
from slatcore.fixed.scalar import muldiv, pack_var
from slatcore.fixed.viper import const, halfwords, ptr32
from slatcore.protocol import track as report
from slatcore.settings import RANGE_ZERO_Q7, Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place

_SIGHTINGS = const(32)
_SHARED = const(3)  # sightings that share one error, of the track or of the room
_OWN_OFFSET_VAR_Q14 = const(1 << 14)  # at most; and no more than the noise
_LINK_NOISE_Q14 = const(1 << 12)
_LINK_SCALE_VAR_Q28 = const(1 << 20)  # (6%)**2
_CARRIED_VAR_Q14 = const(225 << 14)  # a mote that may have been carried off: 15 m...
_SEARCH_STEPS = const(6)  # ...for this many rounds
_REFILL_STEPS = const(20)  # after a reboot, the saved place outranks a table that is filling


class Anchor:
    """Shares the filter's workspace and rows, between its updates."""

    def __init__(self, settings: Settings, place: Place, links: Links, w: ptr32, rows: ptr32) -> None:
        self._settings, self._place, self._links, self._w, self._rows = settings, place, links, w, rows
        self.offset_q7 = 0  # over what all motes share, and what calibration found
        self._sightings = halfwords(report.ROW * _SIGHTINGS)  # as reports that a tag might have sent
        self._seen = 0
        self._noise_q14 = _LINK_NOISE_Q14  # of the tags' ranges
        self._link_noise_q14 = _LINK_NOISE_Q14
        self._peers = 0  # links, or else the motes that hear a tag
        self._linked: list[int] = []  # x, y and covariance from the links alone, and their number
        self._patience = self._adrift = 0

    def step(self) -> int:
        """One round over the links. Returns the work done."""
        w, place = self._w, self._place
        head.centre(w, place)
        w[at.NOISE_VAR_Q8] = self._link_noise_q14 >> 2
        count = make.from_links(self._rows, self._links.table, w, self._links.count, place.shape())
        self._patience = max(self._patience - 1, 0)
        if not count or (self._patience and self._linked and 4 * count < 3 * self._linked[5]):
            return 0
        scale_q14 = (self._settings.range_scale_q14 or 1 << 14) - (1 << 14)
        w[own.OLD_SCALE_Q14] = clamp(scale_q14, own.LEAST_SCALE_Q14, own.MOST_SCALE_Q14)
        w[own.OLD_SCALE_VAR_Q28] = _LINK_SCALE_VAR_Q28
        offset_q10 = within((self._settings.range_offset_q7 or 0) << 3, own.ZERO_Q10)
        work = self._fit([], offset_q10, self._link_noise_q14)
        w[own.NOISE_WEIGHT_Q8] = own.LEAST_WEIGHT_Q8
        learn(self._rows, w)
        self._link_noise_q14, self._peers = w[at.NOISE_VAR_Q8] << 2, count
        self._linked = [place.x_q7 + w[at.MEAN_Q7], place.y_q7 + w[at.MEAN_Q7 + 1]]
        self._linked += list(matrix_at(w, at.COVARIANCE_Q14)) + [count]
        work += self._settle()
        if self._adrift:
            self._adrift -= 1
            dx_q7, dy_q7 = place.x_q7 - place.prior_x_q7, place.y_q7 - place.prior_y_q7
            # Past four deviations, it has moved.
            gone_q14 = muldiv(dx_q7, dx_q7, 16) + muldiv(dy_q7, dy_q7, 16)
            if not self._adrift and gone_q14 > place.prior_var_q14 + place.doubt_q14:
                place.move_to(place.x_q7, place.y_q7, place.doubt_q14)
        return work

    def observe(self, x_q7: int, y_q7: int, range_q7: int, var_q14: int, noise_q14: int, peers: int) -> int:
        """Take in a tag's place, its variance, and the range to it less the errors that all motes share."""
        first = self._seen % _SIGHTINGS * report.ROW
        self._seen = self._seen % _SIGHTINGS + _SIGHTINGS + 1 if self._seen >= _SIGHTINGS else self._seen + 1
        sightings = self._sightings
        sightings[first + report.X], sightings[first + report.Y] = x_q7 & 0xFFFF, y_q7 & 0xFFFF
        sightings[first + report.READING] = halfword(range_q7 + RANGE_ZERO_Q7)
        sightings[first + report.SHAPE] = self._place.shape() & 255 | pack_var(_SHARED * var_q14) << 8
        self._noise_q14 = noise_q14
        if not self._linked:
            self._peers = peers
        return self._settle()

    def forget(self) -> None:
        self._seen, self._linked, self.offset_q7 = 0, [], 0
        self._adrift = _SEARCH_STEPS

    def save(self) -> "list[int]":
        learned = [self.offset_q7, self._seen, self._noise_q14, self._link_noise_q14, self._peers]
        return learned + (self._linked or [0] * 6) + list(self._sightings)

    def load(self, saved: "list[int]") -> None:
        self.offset_q7, self._seen = within(saved[0], 1 << 10), clamp(saved[1], 0, 2 * _SIGHTINGS)
        self._noise_q14 = clamp(saved[2], own.LEAST_NOISE_Q12 << 2, own.MOST_NOISE_Q12 << 2)
        self._link_noise_q14 = clamp(saved[3], own.LEAST_NOISE_Q12 << 2, own.MOST_NOISE_Q12 << 2)
        self._peers = clamp(saved[4], 0, report.MAX_REPORTS)
        self._linked = [within(value, at.WIDEST_Q14) for value in saved[5:11]] if saved[10] else []
        for i, word in enumerate(saved[11:]):
            self._sightings[i] = word & 0xFFFF
        self._patience = _REFILL_STEPS

    def _fit(self, linked: "list[int]", offset_q10: int, offset_var_q14: int) -> int:
        """From where the mote is now. The prior is what the links gave, or else the typed place."""
        w, place = self._w, self._place
        x_q7, y_q7 = linked[:2] if linked else (place.prior_x_q7, place.prior_y_q7)
        set_vector(w, at.PREDICTED_Q7, within(x_q7 - place.x_q7, 1 << 14), within(y_q7 - place.y_q7, 1 << 14))
        if linked:
            set_matrix(w, at.OLD_COVARIANCE_Q14, linked[2], linked[3], linked[4])
        else:
            var_q14 = max(place.prior_var_q14, _CARRIED_VAR_Q14 if self._adrift else 0)
            set_circle(w, at.OLD_COVARIANCE_Q14, min(var_q14, at.WIDEST_Q14))
        set_circle(w, at.MOVE_Q14, 0)
        w[at.STRIDE_Q14], w[at.NEARNESS_Q12], w[at.WORTH_Q12] = 0, 0, 4096
        w[at.LEVEL_Q8], w[at.COMMON_Q8], w[at.BODY_VAR_Q10] = own.ZERO_Q10 + offset_q10, 0, 0
        w[at.LEVEL_VAR_Q10] = w[at.COMMON_PRIOR_Q10] = max(offset_var_q14, 4)
        w[own.SCALE_Q14] = w[own.OLD_SCALE_Q14]
        set_vector(w, at.MEAN_Q7, 0, 0)
        return head.fit(linearise, self._rows, w)

    def _settle(self) -> int:
        """Refine by the sightings, if there are any, and move there."""
        w, place = self._w, self._place
        work = 0
        if self._seen:
            head.centre(w, place)
            w[at.NOISE_VAR_Q8] = min(_SHARED * self._noise_q14 >> 2, own.MOST_NOISE_Q12)
            make.from_reports(self._rows, self._sightings, w, min(self._seen, _SIGHTINGS))
            offset_var_q14 = muldiv(
                _OWN_OFFSET_VAR_Q14, self._noise_q14, self._noise_q14 + _OWN_OFFSET_VAR_Q14
            )
            known = self._settings.range_offset_q7 is not None
            w[own.OLD_SCALE_Q14] = w[own.OLD_SCALE_VAR_Q28] = 0
            work = self._fit(self._linked, 0, offset_var_q14 >> 2 if known else offset_var_q14)
            self.offset_q7 = within(w[at.COMMON_Q8] + 4 >> 3, 1 << 10)
        dx_q7, dy_q7 = vector_at(w, at.MEAN_Q7)
        # Nothing but the typed places holds a map still, and weakly. Steps that mean nothing would add up.
        if muldiv(dx_q7, dx_q7, 1) + muldiv(dy_q7, dy_q7, 1) > trace(w, at.COVARIANCE_Q14):
            place.x_q7 += dx_q7
            place.y_q7 += dy_q7

        # The fit knows the place given the others', whose errors lean the same way. The neighbourhood as a
        # whole is known only as well as the mean of its typed places, and it can also turn and stretch.
        typed_q14 = clamp(self._settings.sigma_q7**2, LEAST_VAR_Q14, at.WIDEST_Q14)
        place.doubt_q14 = trace(w, at.COVARIANCE_Q14) >> 1
        peers = (self._peers + 1) * (2 if self._links.turned_away else 1)
        place.common_q14 = 3 * max(typed_q14 - place.doubt_q14, 0) // max(peers, 3)
        xx_q14, place.cov_xy_q14, yy_q14 = matrix_at(w, at.COVARIANCE_Q14)
        place.var_x_q14, place.var_y_q14 = xx_q14 + place.common_q14, yy_q14 + place.common_q14
        return work
