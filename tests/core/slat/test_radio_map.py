"""Motes that hold a radio map: what they report, what the head gains, and when the map is put aside."""

import base64
import random

import numpy as np
import pytest

from slatcore.filters.slat import state as at
from slatcore.filters.slat.radio_map import RadioMap
from slatcore.fixed.viper import words
from slatcore.protocol.track import OWN_1, OWN_2, SHAPE, Track, X
from slatcore.settings import Settings
from slatcore.survey.place import Place
from slatnet import _reference
from slatnet._model.radio_map import MoteMap
from slatnet._model.records import Node
from slatnet._reference.slat.inference import spiral
from slatnet._reference.slat.inputs import read_slot
from slatnet._reference.slat.radio_map import PLANE_VAR
from support import maps
from support.checked import checked
from support.filter_group import KNOWN, FilterGroup, grid, losses
from support.recordings import shadows

ROOM = grid(3, 8.0)
MAPPED = KNOWN | {"offset_q8": 0, "shadow_var_q8": 16 << 8}


def walk(group, slots=60, sd_db=maps.SD_DB):
    """Each slot's fix and truth, through the shadows."""
    rng = np.random.default_rng(1)
    for slot in range(slots):
        tag_m = 8 + 6.5 * np.sin([slot / 9 + 1, slot / 13])
        yield group.step(losses(ROOM, tag_m, rng) - sd_db * shadows(tag_m[None])[0]), tag_m


def mean_error_m(group, **how):
    return np.mean([fix.error_m(tag_m) for fix, tag_m in walk(group, **how)])


def test_a_map_halves_the_error_and_the_ellipses_stay_honest():
    fixes = list(walk(FilterGroup(ROOM, maps.told(ROOM, known=0.9), **MAPPED)))
    assert (
        np.mean([fix.error_m(tag_m) for fix, tag_m in fixes]) < mean_error_m(FilterGroup(ROOM, **MAPPED)) / 2
    )
    assert np.mean([fix.holds(tag_m) for fix, tag_m in fixes]) >= 0.85


def test_the_map_makes_up_for_a_mote_that_is_typed_a_little_wrong():
    typed = ROOM + np.random.default_rng(1).choice([-1.0, 1.0], ROOM.shape)
    exact, rough = (
        mean_error_m(FilterGroup(at, maps.told(ROOM), **MAPPED), slots=20) for at in (ROOM, typed)
    )
    assert rough == pytest.approx(exact, abs=0.02)


def test_a_mote_that_has_moved_reports_as_if_it_had_no_map():
    def report(each):
        group = FilterGroup(ROOM, each, **MAPPED)
        group.filters[0].place.x_q7 += 2 * 128
        list(walk(group, slots=1))
        return [group.tracks[0].reports[word] for word in (X, SHAPE, OWN_1, OWN_2)]

    assert report(maps.told(ROOM)) == report(None)


def test_reports_carry_the_plane_that_floats_fit():
    group = FilterGroup(ROOM, maps.told(ROOM, known=lambda x_m: np.clip(x_m / 16, 0, 1)), **MAPPED)
    steepest = []

    def check(head, track):
        if not track.handoff:
            return
        slot = read_slot(head.settings, head.place, track, head.links)
        loss_db, slopes, known = slot.own_map.plane(slot.belief.mean_m, slot.belief.covariance, spiral(16))
        assert slot.motes.offsets_db[0] == pytest.approx(loss_db, abs=0.12 + 1 / 16)  # for steps of 1/4 dB
        assert slot.motes.tilts_db_m[0] == pytest.approx(slopes.clip(-2.625, 2.625), abs=0.24)
        sd_db = (slot.motes.offset_vars[0] - PLANE_VAR) ** 0.5
        assert sd_db == pytest.approx(4 * (1 - known) ** 0.5, abs=0.3)  # in steps of 1/2 dB
        steepest.append(np.abs(slopes).max())

    group.before_lead = check
    list(walk(group, slots=30))
    assert max(steepest) > 2


def test_the_head_agrees_with_floats_among_mapped_and_unmapped_motes():
    each = maps.told(ROOM, known=lambda x_m: np.clip(x_m / 4 - 1, 0, 1))
    each["shadow_map"][3] = each["shadow_map"][8] = None
    group, expected = FilterGroup(ROOM, each, **MAPPED), []
    group.before_lead = lambda head, track: expected.append(
        _reference.lead(head.settings, head.place, track, head)
    )
    gaps_m = [fix.error_m(expected[-1]) for fix, _ in walk(group)]
    assert np.mean(gaps_m) < 0.02
    assert max(gaps_m) < 0.1


def test_a_mote_reports_from_the_layer_of_the_floor_that_was_handed_on():
    def flat(shadow_db):
        return {"shadow_db": [f"{shadow_db} {shadow_db}"] * 2, "known_percent": ["100 100"] * 2}

    part = MoteMap(x_m=0, y_m=0, west_m=-9, south_m=-9, cell_m=18, **flat(-3), above=flat(6))
    told = part.packed((0, 0), Node("a", 0, 0), floor=1)
    radio_map, track, w = RadioMap(told, Place(Settings({"number": 1}))), Track(0), words(at.SIZE)
    track.handoff, reports = b"any", []
    for w[at.FLOOR] in range(4):
        reports.append(np.divide(radio_map.report(track, w, 16 << 8), 256))
    assert np.array(reports) == pytest.approx(np.array([(0, 16), (3, 0), (-6, 0), (0, 16)]), abs=0.25)


def test_no_map_or_plane_takes_a_kernel_out_of_32_bits():
    rng = random.Random(1)

    def some(low, high):
        return rng.choice([low, high, rng.randint(low, high)])

    def forge(head, track):
        track.report_count = some(1, 64)
        spread_q7, tilt = rng.choice([0, 300, 22000]), some(0, 255)
        for row in range(8, 8 * track.report_count, 8):
            place = [rng.randint(-spread_q7, spread_q7) & 0xFFFF for _ in "xy"]
            words = [row, *place, some(0, 65535), 0, tilt << 8 | 128, some(0, 0xFFFF), some(0, 65535)]
            for index, word in enumerate(words):
                track.reports[row + index] = word

    with checked() as calls:
        for _ in range(25):
            columns, lines = some(2, 32), some(2, 32)
            cells = base64.b64encode(bytes(some(0, 255) for _ in range(columns * lines))).decode()
            part = {"cells": cells, "columns": columns, "cell_q7": some(32, 4096), "step_q8": some(1, 683)}
            part |= {"x_q7": 0, "y_q7": 0, "leash_q7": 192}
            part |= {"west_q7": some(-81920, 999), "south_q7": some(-999, 81920)}
            radio = {
                "exponent_q8": some(128, 2048),
                "noise_q8": some(0, 4000),
                "correlation_q8": some(0, 255),
            }
            group = FilterGroup([(0, 0)], shadow_map=part, shadow_var_q8=some(0, 55000), **radio)
            group.before_lead = forge
            for _ in range(2):
                where = bytes(4) if rng.random() < 0.6 else rng.randbytes(4)
                group.handoff, group.age_slots = where + bytes(some(0, 255) for _ in range(11)), some(0, 999)
                assert np.linalg.eigvalsh(group.step([some(0, 255)]).covariance).min() > 0
    assert sum(".radio_map." in name for name in calls) == 2
