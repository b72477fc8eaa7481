"""Between the user's world and the motes': ids to numbers, metres and dBm to fixed point, and back."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from slatcore import filters
from slatcore.settings import MAX_MOTES, MAX_TAGS, RANGE_ZERO_Q7, Settings
from slatcore.survey.links import Links
from slatcore.survey.place import Place
from slatmote.node.delivery import Fix, Status
from slatmote.node.mote import FULL
from slatnet._model import layout, polygon, tuning
from slatnet._model.errors import InputError
from slatnet._model.limits import MAX_OUTLINE_M, MAX_REACH_M, MAX_SIGMA_M
from slatnet._model.records import Estimate, MoteState, Node
from slatnet._model.schema import Options, Radio
from slatnet._model.storeys import Storeys, several_floors
from slatnet._model.transports import TRANSPORTS

_PLAY_KEY = b"for emulated motes only"
# Motes are in a line if they scatter off it by so little, or by such a part of its length.
_IN_LINE_M = 0.15  # root mean square; any more and the motes tell the two sides apart
_FITTED = {
    "p0_dbm": "link_loss_q8",
    "tag_p0_dbm": "tag_loss_q8",
    "exponent": "exponent_q8",
    "link_sigma_db": "link_noise_q8",
    "link_correlation": "link_correlation_q8",
}


class Site:
    def __init__(
        self,
        nodes: Sequence[Node],
        options: Options,
        tags: Sequence[str],
        *,
        ranges: bool = False,
        transport: str = "ideal",
        key: bytes = _PLAY_KEY,
        origin_m: tuple[float, float] | None = None,
    ) -> None:
        if len(nodes) > MAX_MOTES:
            raise InputError(f"{len(nodes):,} motes are more than a network can number ({MAX_MOTES:,})")
        if len(tags) > MAX_TAGS:
            raise InputError(f"{len(tags)} tags are more than a network can track ({MAX_TAGS})")
        self.nodes, self.options, self.tags, self.ranges = nodes, options, tags, ranges

        # Motes count from near the middle of the map, so that large coordinates cost no precision.
        xs, ys = [node.x_m for node in nodes], [node.y_m for node in nodes]
        centre = statistics.fmean(xs), statistics.fmean(ys)
        self.origin_m = origin_m or (float(round(centre[0])), float(round(centre[1])))
        farthest = max(nodes, key=lambda node: math.dist((node.x_m, node.y_m), self.origin_m))
        if math.dist((farthest.x_m, farthest.y_m), self.origin_m) > MAX_REACH_M:
            raise InputError(
                f"mote {farthest.id!r} is over {MAX_REACH_M // 1000} km from the middle of the network;"
                " positions are in metres"
            )

        self._storeys = storeys = Storeys(nodes, options.tag_height_m)
        self._heights_q7 = [round(128 * storeys.above_tag_m(node)) for node in nodes]
        floors_q3 = None
        if several_floors(nodes) and options.filter == "slat" and not ranges:
            floors_q3, heights_q3 = storeys.bands(nodes)
            self._heights_q7 = [height_q3 << 4 for height_q3 in heights_q3]
        self._by_floor = floors_q3 is not None

        across_q12, params = self._across_q12(), options.params
        if any(across_q12 or ()) and options.filter == "slat":
            params = tuning.IN_A_LINE | params

        radio = options.radio
        slot_ms = round(options.slot_s * 1000)
        least_gap_ms, copies = TRANSPORTS[transport]
        gap_ms = -(-slot_ms // options.frames_per_slot) if options.frames_per_slot else least_gap_ms
        self._shared = {
            "key": key.hex(),
            "filter": options.filter,
            "params": _fixed_params(params),
            "tags": max(1, len(tags)),
            "slot_ms": slot_ms,
            "lost_slots": options.lost_slots,
            "neighbours": min(options.neighbours, max(len(nodes) - 1, 16)),
            "election": options.election,
            "frame_gap_ms": gap_ms if transport == "ideal" else max(gap_ms, least_gap_ms),
            "copies": copies,
            "doze_slots": options.doze_slots,
            "status_slots": max(20, len(nodes) // 2),  # two a slot, however large the network
            "extent_q7": _fixed(math.sqrt((statistics.pvariance(xs) + statistics.pvariance(ys)) / 2), 7),
            "spacing_q7": _fixed(self._spacing_m(), 7),
            "axis_q12": self._axis_q12(),
            "across_q12": None
            if options.outline or options.map
            else across_q12,  # which tell the sides apart
            "floors_q3": floors_q3,
            "outline_q7": self._outline_q7(),
            "link_loss_q8": _loss(radio.p0_dbm),
            "tag_loss_q8": _loss(radio.tag_p0_dbm),
            "exponent_q8": _fixed(radio.exponent, 8),
            "noise_q8": _fixed(radio.sigma_db, 8),
            "offset_sd_q8": _fixed(radio.offset_sd_db, 8),
            "link_limit_q8": _limit(radio.link_floor_dbm),
            "tag_limit_q8": _limit(radio.tag_floor_dbm),
            "correlation_q8": _fixed(radio.correlation, 8),
            "link_noise_q8": _fixed(radio.link_sigma_db, 8),
            "link_correlation_q8": _fixed(radio.link_correlation, 8),
            "fitted": [_FITTED[key] for key in radio.fitted],
            "ranges": ranges,
            "range_noise_q7": _fixed(radio.range_sd_m, 7),
            "range_scale_q14": _fixed(radio.range_scale, 14),
            "range_limit_q7": _fixed(radio.tag_range_m, 7),
        }
        self._maps: dict[str, dict[str, Any]] = {}
        if options.map and options.filter == "slat" and not ranges:
            self._maps = options.map.packed(nodes, self.origin_m)
            self._shared |= _less_shadowing(radio, options.map.share)
            if self._maps:
                self._shared["params"] = _fixed_params(tuning.WITH_A_MAP | params)
        self._try_filter()

    def settings(self, index: int) -> dict[str, Any]:
        """What `slatcore.settings.Settings` takes, for one of the nodes."""
        node = self.nodes[index]
        return self._shared | {
            "number": index + 1,
            "x_q7": _fixed(node.x_m - self.origin_m[0], 7),
            "y_q7": _fixed(node.y_m - self.origin_m[1], 7),
            "z_q7": self._heights_q7[index],
            "sigma_q7": _fixed(min(node.sigma_m, MAX_SIGMA_M), 7),
            "offset_q8": _loss(self.options.radio.offsets_db.get(node.id)),
            "range_offset_q7": _fixed(self.options.radio.range_offsets_m.get(node.id), 7),
            "shadow_map": self._maps.get(node.id),
        }

    def reading(self, value: float) -> int:
        """A reading in dBm, or in metres, as a mote takes it."""
        if not self.ranges:
            return round(value * -256)
        return max(round(value * 128) + (RANGE_ZERO_Q7 if self.options.filter == "slat" else 0), 0)

    def estimate(self, fix: Fix, time_s: float) -> Estimate:
        """A filter that knows nothing of floors puts the tag on its head's."""
        names = self._storeys.names
        floor = names[min(fix.floor, len(names) - 1)]
        if not self._by_floor:
            floor = self.nodes[min(fix.head, len(self.nodes)) - 1].floor
        where = self._gaussian(fix)
        return Estimate(time_s, self.tags[fix.tag], *where, self.mote_id(fix.head), fix.readings, floor)

    def state(self, status: Status) -> MoteState:
        return MoteState(
            self.mote_id(status.mote), *self._gaussian(status), status.energy / FULL, status.dropped
        )

    def _spacing_m(self) -> float:
        places_m = [(node.x_m, node.y_m) for node in self.nodes]
        return layout.spacing_m(np.c_[places_m, np.divide(self._heights_q7, 128)])

    def _axis_q12(self) -> list[int] | None:
        turn = layout.turn(self.nodes, self.options.outline)
        return [round(4096 * math.cos(turn)), round(4096 * math.sin(turn))] if turn else None

    def _across_q12(self) -> list[int] | None:
        spots_m = np.array([(node.x_m, node.y_m) for node in self.nodes]) - self.origin_m
        (across_m2, along_m2), axes = np.linalg.eigh(np.cov(spots_m.T, bias=True))
        if along_m2 < _IN_LINE_M**2:
            return [0, 0]
        return [round(4096 * part) for part in axes[:, 0]] if across_m2 < _IN_LINE_M**2 else None

    def _outline_q7(self) -> list[int] | None:
        if (outline := self.options.outline) is None:
            return None
        advice = "give it in metres, in the coordinates of the motes"
        if max(math.dist(corner, self.origin_m) for corner in outline) > MAX_OUTLINE_M:
            raise InputError(f"outline: a corner is over {MAX_OUTLINE_M} m from the motes' middle; {advice}")
        if not any(polygon.near(outline, node.x_m, node.y_m, node.sigma_m + 1) for node in self.nodes):
            raise InputError(f"outline: no mote is in it or at its walls; {advice}")
        return [round((corner[axis] - self.origin_m[axis]) * 128) for corner in outline for axis in (0, 1)]

    def _try_filter(self) -> None:
        """Meet here, with a message, what would otherwise stop each mote as it starts."""
        if self.options.filter not in filters.MODULES:
            return
        settings = Settings(self.settings(0))
        place = Place(settings)
        try:
            filters.create(settings, place, Links(1, place))
        except ValueError as error:
            raise InputError(f"{self.options.filter}: {error}") from None

    def mote_id(self, number: int) -> str:
        """A mote flashed from a newer list than this one is shown by its number."""
        return self.nodes[number - 1].id if 0 < number <= len(self.nodes) else f"#{number}"

    def _gaussian(self, at: Fix | Status) -> tuple[float, float, float, float, float]:
        x_m, y_m = self.origin_m[0] + at.x_q7 / 128, self.origin_m[1] + at.y_q7 / 128
        return x_m, y_m, at.var_x_q14 / 16384, at.cov_xy_q14 / 16384, at.var_y_q14 / 16384


def _fixed_params(params: dict[str, float]) -> dict[str, int | None]:
    return {name: _fixed(value, 8) for name, value in params.items()}


def _less_shadowing(radio: Radio, share: float) -> dict[str, int | None]:
    """The noise that a map leaves. Less of it lasts, though a map's own errors do."""
    if radio.sigma_db is None:
        return {}
    return {
        "shadow_var_q8": _fixed(share * radio.sigma_db**2, 8),
        "noise_q8": _fixed(radio.sigma_db * math.sqrt(1 - share), 8),
        "correlation_q8": _fixed(radio.correlation and radio.correlation * (1 - share / 2), 8),
    }


def _fixed(value: float | None, bits: int) -> int | None:
    return None if value is None else round(value * (1 << bits))


def _loss(level_dbm: float | None) -> int | None:
    return None if level_dbm is None else round(level_dbm * -256)


def _limit(floor_dbm: float | None) -> int | None:
    """Radios round to whole decibels, so a floor of -70 dBm lets -70.5 through."""
    if floor_dbm is None:
        return None
    return _loss(floor_dbm - 0.5 if floor_dbm == round(floor_dbm) else floor_dbm)
