"""A few motes' filters and no network: every report reaches the head, and every hand-off the rest."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from slatcore import filters
from slatcore.protocol.track import ROW, SENDER, SHAPE, Track, X, Y
from slatcore.settings import Settings
from slatcore.survey.links import BEACON, Links
from slatcore.survey.place import Place
from slatnet._model.records import Node
from slatnet._model.schema import Options
from slatnet._model.site import Site

# What the motes of `paper` are told, at 2 dB and with no floor.
KNOWN = {"tag_loss_q8": 40 << 8, "exponent_q8": 512, "noise_q8": 512, "offset_sd_q8": 0, "correlation_q8": 0}


class Fix(NamedTuple):
    mean_m: np.ndarray
    covariance: np.ndarray

    def error_m(self, truth_m):
        return math.dist(self.mean_m, truth_m)

    def holds(self, truth_m):
        error = self.mean_m - truth_m
        return error @ np.linalg.solve(self.covariance, error) < 5.991


def grid(side, step_m):
    return np.array([(i, j) for i in range(side) for j in range(side)], dtype=float) * step_m


def layout(places_m, outline=None):
    """What the host tells motes in these places about the building."""
    nodes = [Node(str(number), x_m, y_m) for number, (x_m, y_m) in enumerate(places_m)]
    settings = Site(nodes, Options(outline=outline), [], origin_m=(0.0, 0.0)).settings(0)
    return {name: settings[name] for name in ("outline_q7", "axis_q12", "across_q12", "spacing_q7")}


def losses(places_m, tag_m, rng, sigma_db=2.0, level_db=40.0):
    distances_m = np.maximum(np.linalg.norm(np.asarray(places_m) - tag_m, axis=1), 0.5)
    return level_db + 20 * np.log10(distances_m) + rng.normal(0, sigma_db, len(distances_m))


class FilterGroup:
    """`each` holds settings that differ between the motes, as a list for each name."""

    def __init__(self, places_m, each=None, neighbours=False, **settings):
        self.filters, self.tracks = [], []
        for i, (x_m, y_m) in enumerate(places_m):
            own = {"number": i + 1, "x_q7": round(x_m * 128), "y_q7": round(y_m * 128), "sigma_q7": 6}
            told = Settings(own | settings | {name: values[i] for name, values in (each or {}).items()})
            place = Place(told)
            self.filters.append(filters.create(told, place, Links(64, place)))
            self.tracks.append(Track(0))
        self.handoff, self.age_slots, self.slot = b"", 0, 0
        self.before_lead = lambda head, track: None
        for mote in self.filters if neighbours else ():
            for other in self.filters:
                if other is not mote:
                    at = other.place
                    beacon = [other.settings.number, at.x_q7 & 0xFFFF, at.y_q7 & 0xFFFF, at.shape()]
                    mote.links.hear(array("H", beacon + [0] * (BEACON - len(beacon))), None)

    def step(self, losses_db):
        """One slot. A loss is a number, a list of packets, or NaN for a mote that heard nothing."""
        self.slot += 1
        self.age_slots += 1
        heard = [i for i, loss in enumerate(losses_db) if not np.isnan(loss).any()]
        if not heard:
            return None
        for i in heard:
            self._report(self.filters[i], self.tracks[i], np.atleast_1d(losses_db[i]))

        first = heard[self.slot % len(heard)]
        head, track = self.filters[first], self.tracks[first]
        for i in heard:
            if i != first and track.report_count < 64:
                end = track.report_count * ROW
                track.reports[end : end + ROW] = self.tracks[i].reports[:ROW]
                track.report_count += 1
        self.before_lead(head, track)
        head.lead(track)
        self.handoff, self.age_slots = track.handoff, 0
        for i in heard:
            self.tracks[i].handoff, self.tracks[i].age_slots = self.handoff, 0
            self.tracks[i].report_count = track.report_count
            self.filters[i].follow(self.tracks[i])
        covariance = np.array([[track.var_x_q14, track.cov_xy_q14], [track.cov_xy_q14, track.var_y_q14]])
        return Fix(np.array([track.x_q7, track.y_q7]) / 128, covariance / 2**14)

    def places_m(self):
        return np.array([(mote.place.x_q7, mote.place.y_q7) for mote in self.filters]) / 128

    def _report(self, mote, track, packets_db):
        track.lapsed = track.handoff or track.lapsed
        track.handoff, track.age_slots = self.handoff, self.age_slots
        track.packet_count = len(packets_db)
        track.packets[: len(packets_db)] = array("i", (round(loss * 256) for loss in packets_db))
        own, place = track.reports, mote.place
        own[SENDER], own[SHAPE] = mote.settings.number, place.shape()
        own[X], own[Y] = place.x_q7 & 0xFFFF, place.y_q7 & 0xFFFF
        mote.report(track)
        track.report_count = 1
