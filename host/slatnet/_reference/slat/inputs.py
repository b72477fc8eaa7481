"""What a head knows as it starts an update, in metres from itself and in decibels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slatcore.protocol import track as report
from slatcore.protocol.track import Track
from slatcore.settings import Settings
from slatcore.survey import links as link
from slatcore.survey.links import Links
from slatcore.survey.place import Place
from slatnet._model.tuning import in_use
from slatnet._reference.sensor import Floats
from slatnet._reference.slat import radio_map

RANGE_M = 22000 / 128  # a head ignores what is further off along either axis
WIDEST_M2 = 64.0**2
_MAX_ROWS = 72


@dataclass(frozen=True)
class Belief:
    """A hand-off. Without one, the defaults are where learning starts."""

    mean_m: Floats
    covariance: Floats
    velocity_m: Floats  # a slot
    floor: int = 0
    floor_odds: float = 0.0  # nats
    level_db: float | None = None  # the loss at one spacing
    level_var: float = 0.0
    noise_var: float = 25.0
    correlation: float = 0.5


@dataclass(frozen=True)
class Motes:
    """Those that heard the tag come first. The arrays from `losses_db` on are of them alone."""

    places_m: Floats
    heights_m: Floats
    doubts_m2: Floats
    offsets_db: Floats
    slabs_db: Floats
    tilts_db_m: Floats
    losses_db: Floats
    offset_vars: Floats
    packets: Floats
    changes_db: Floats  # NaN for a first reading
    trends: Floats
    strangers: NDArray[np.bool_]  # whose silence the head would not have noticed


@dataclass(frozen=True)
class Slot:
    settings: Settings
    tuned: dict[str, float]
    belief: Belief
    age_slots: int  # 0 for a tag with no track
    motes: Motes
    known_m: Floats  # where the head, its neighbours and the motes that reported stand
    outline_m: Floats | None
    own_map: radio_map.OwnMap | None


def unpacked_m2(code: Any) -> Floats:
    """The byte of `pack_var`: three bits of mantissa under five of exponent."""
    code = np.asarray(code, dtype=int)
    variance: Floats = np.where(code < 16, code, (8 + code % 8) * 2.0 ** (code // 8 - 1)) / 2**14
    return variance


def from_head_m(words: Any, place: Place) -> Floats:
    """Coordinates modulo 512 m, as the way from the head."""
    way: Floats = ((np.asarray(words, dtype=int) - (place.x_q7, place.y_q7) + 2**15) % 2**16 - 2**15) / 128
    return way


def outline_m(settings: Settings, place: Place) -> Floats | None:
    if not settings.outline_q7:
        return None
    return np.asarray((np.reshape(settings.outline_q7, (-1, 2)) - (place.x_q7, place.y_q7)) / 128)


def read_handoff(handoff: bytes, place: Place) -> Belief:
    if not handoff:
        return Belief(np.zeros(2), np.eye(2), np.zeros(2))
    var_x, var_y = np.maximum(unpacked_m2(list(handoff[4:6])), 2**-10)
    cov_xy = np.sqrt(var_x * var_y) * max(handoff[6] - 128, -127) / 128
    covariance = np.array([[var_x, cov_xy], [cov_xy, var_y]])
    while covariance.max() > WIDEST_M2:
        covariance /= 2
    roots, fields = np.array(list(handoff[7:9])) - 128, int.from_bytes(handoff[11:15], "little")
    return Belief(
        mean_m=from_head_m(np.frombuffer(handoff, "<u2", 2), place),
        covariance=covariance,
        velocity_m=roots * abs(roots) / 2048,
        floor=(fields >> 22) % 8,
        floor_odds=(fields >> 12) % 16 / 2 - 1,
        level_db=fields % 2**12 / 16 or None,
        level_var=2 ** ((fields >> 16) % 64 / 3 - 10),
        noise_var=2 ** (handoff[9] / 16 - 8),
        correlation=(fields >> 25) / 128,
    )


def read_slot(settings: Settings, place: Place, track: Track, links: Links) -> Slot:
    tuned = in_use({name: value_q8 / 256 for name, value_q8 in settings.params.items()})
    belief = read_handoff(track.handoff or track.lapsed, place)
    noise_var = max(belief.noise_var, tuned["least_noise_db"] ** 2)
    if settings.noise_q8 is not None:
        noise_var = (settings.noise_q8 / 256) ** 2
    correlation = belief.correlation if settings.correlation_q8 is None else settings.correlation_q8 / 256
    belief = replace(belief, noise_var=max(noise_var, 0.254), correlation=min(correlation, 255 / 256))

    reports = np.array(track.reports, dtype=int).reshape(-1, report.ROW)[: track.report_count]
    reports = reports[np.abs(from_head_m(reports[:, [report.X, report.Y]], place)).max(1) <= RANGE_M]
    table = np.array(links.table, dtype=int).reshape(-1, link.ROW)[: links.count]
    motes = _motes(reports, table, place, planes=bool(track.handoff))
    known_m = np.r_[[(0, 0)], motes.places_m[: len(reports)], from_head_m(table[:, [link.X, link.Y]], place)]
    own_map = radio_map.OwnMap(settings.shadow_map, place) if settings.shadow_map else None
    age_slots = (track.age_slots or 1) if track.handoff else 0
    return Slot(settings, tuned, belief, age_slots, motes, known_m, outline_m(settings, place), own_map)


def _motes(reports: NDArray[Any], table: NDArray[Any], place: Place, planes: bool) -> Motes:
    senders, own_1, own_2 = reports[:, [report.SENDER, report.OWN_1, report.OWN_2]].T
    silent = table[~np.isin(table[:, link.NUMBER], senders)][: _MAX_ROWS - len(reports)]
    strangers = ~np.isin(senders, [senders[0], *table[:, link.NUMBER]])
    if len(reports) == report.MAX_REPORTS:  # then a silence may be a report that found no room
        silent, strangers = silent[:0], np.ones(len(reports), bool)

    usual_q8, losses_q8 = place.loss_q8 - place.offset_q8, silent[:, link.LOSS]
    silent_offsets_db = np.where((losses_q8 > 0) & (place.loss_q8 > 0), losses_q8 - usual_q8, 0) / 256
    mapped, shapes = own_1 >= 2**15, reports[:, report.SHAPE]
    doubts = np.r_[shapes // 256 * ~mapped, silent[:, link.SHAPE] // 256]
    places = np.r_[reports[:, [report.X, report.Y]], silent[:, [link.X, link.Y]]]
    return Motes(
        places_m=from_head_m(places, place).clip(-RANGE_M, RANGE_M),
        heights_m=(np.r_[shapes, silent[:, link.SHAPE]] % 256 - 128) / 8,
        doubts_m2=unpacked_m2(doubts).clip(1 / 64, 128),
        offsets_db=np.r_[own_1 // 64 % 512 / 4 - 64, silent_offsets_db],
        slabs_db=np.r_[own_2 % 32, np.full(len(silent), own_2[0] % 32)],
        tilts_db_m=np.r_[
            radio_map.tilts_db_m(shapes) * (mapped & planes)[:, None], np.zeros((len(silent), 2))
        ],
        losses_db=reports[:, report.READING] / 256,
        offset_vars=(own_1 // 4 % 16 / 2) ** 2 + radio_map.PLANE_VAR * mapped,
        packets=2.0 ** (own_1 % 4),
        changes_db=np.where(own_2 // 1024 == 63, np.nan, own_2 // 1024 / 2),
        trends=own_2 // 32 % 32 / 2,
        strangers=strangers,
    )
