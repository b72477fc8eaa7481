"""A recording as arrays: one series for each tag, with a row for each slot in which it was heard."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scoreboard import rooms
from scoreboard.tables import Tables
from slatnet._files.input.recording import Recording
from slatnet._files.input.values import microseconds
from slatnet._model.errors import InputError
from slatnet._model.ids import listed, quoted
from slatnet._model.records import Node, Reading, Truth
from slatnet._model.storeys import Storeys
from slatnet._monitor.zones import Zone, read_zones

UNKNOWN = -1  # as a floor's number


@dataclass(frozen=True)
class Clock:
    """Slot 0 starts with the log's first row, as in a replay."""

    start_us: int
    slot_us: int

    def slot(self, time_us: Any) -> Any:
        return (time_us - self.start_us) // self.slot_us


@dataclass
class Series:
    tag: str
    nodes: Sequence[Node]
    floors: list[str | None]  # from the lowest; a floor's number is its place here
    zones: Sequence[Zone]
    ranges: bool
    clock: Clock
    slots: NDArray[np.int64]
    totals: NDArray[np.float64]  # rows by motes: the sum of the readings, in dBm or metres
    counts: NDArray[np.float64]  # and how many there were
    true_m: NDArray[np.float64]  # rows by 2, NaN where unknown
    true_floors: NDArray[np.int64]
    true_rooms: list[str | None]

    @property
    def motes_m(self) -> NDArray[np.float64]:
        return np.array([(node.x_m, node.y_m) for node in self.nodes])

    @property
    def mote_floors(self) -> NDArray[np.int64]:
        return np.array([self.floors.index(node.floor) for node in self.nodes])


def read_series(tables: Tables, slot_s: float = 1.0) -> list[Series]:
    """One for each tag that was heard. A log of links alone has none."""
    readings: defaultdict[str, list[Reading]] = defaultdict(list)
    truths: defaultdict[str, list[Truth]] = defaultdict(list)
    clock, slot_us = None, microseconds(slot_s)
    with Recording(tables.nodes, tables.log, tables.truth) as recording:
        recording.slot_count(slot_s)
        for slot in recording.slots(slot_s):
            clock = clock or Clock(microseconds(slot.end_s) - slot_us, slot_us)
            for reading in slot.readings:
                readings[reading.sender].append(reading)
            for truth in slot.truths:
                truths[truth.id].append(truth)
    assert clock

    zones = read_zones(tables.zones) if tables.rooms and tables.zones else []
    found = [_heard(recording, tag, readings[tag], zones, clock) for tag in recording.tags if readings[tag]]
    visits = []
    if tables.rooms and found:
        _check_floors(tables.zones, [zone.floor for zone in zones], found[0].floors)
        visits = rooms.read_visits(tables.rooms, zones, recording.tags, clock.start_us / 1e6)
    for series in found:
        _check_floors(tables.truth, [truth.floor for truth in truths[series.tag]], series.floors)
        _add_truths(series, truths[series.tag])
        _add_visits(series, [visit for visit in visits if visit.id == series.tag])
    return found


def _heard(
    recording: Recording, tag: str, readings: list[Reading], zones: list[Zone], clock: Clock
) -> Series:
    nodes = recording.nodes
    columns = {node.id: number for number, node in enumerate(nodes)}
    slots, rows = np.unique([clock.slot(microseconds(each.time_s)) for each in readings], return_inverse=True)
    cells = rows, np.array([columns[each.receiver] for each in readings])
    totals, counts = np.zeros((2, len(slots), len(nodes)))
    np.add.at(totals, cells, [each.value for each in readings])
    np.add.at(counts, cells, 1)
    return Series(
        tag=tag,
        nodes=nodes,
        floors=Storeys(nodes, None).names,
        zones=zones,
        ranges=recording.ranges,
        clock=clock,
        slots=slots,
        totals=totals,
        counts=counts,
        true_m=np.full((len(slots), 2), np.nan),
        true_floors=np.full(len(slots), UNKNOWN),
        true_rooms=[None] * len(slots),
    )


def _check_floors(source: Any, named: list[str | None], floors: list[str | None]) -> None:
    if len(floors) > 1 and (strangers := sorted(set(filter(None, named)) - set(floors))):
        known = listed([str(floor) for floor in floors])
        raise InputError(f"{source}: no mote is on the floor {quoted(strangers[0])}; theirs are {known}")


def _add_truths(series: Series, truths: list[Truth]) -> None:
    """A slot's position is the mean of its rows, and its floor that of the last."""
    by_slot: defaultdict[int, list[Truth]] = defaultdict(list)
    for truth in truths:
        by_slot[series.clock.slot(microseconds(truth.time_s))].append(truth)
    for row, slot in enumerate(series.slots.tolist()):
        if within := by_slot.get(slot):
            series.true_m[row] = np.mean([(truth.x_m, truth.y_m) for truth in within], axis=0)
            _set_floor(series, row, within[-1].floor)


def _add_visits(series: Series, visits: list[rooms.Visit]) -> None:
    by_slot = {series.clock.slot(visit.time_us): visit.room for visit in sorted(visits)}
    for row, slot in enumerate(series.slots.tolist()):
        series.true_rooms[row] = room = by_slot.get(slot)
        if room and series.true_floors[row] == UNKNOWN:
            _set_floor(series, row, rooms.floor_of(series.zones, room))


def _set_floor(series: Series, row: int, floor: str | None) -> None:
    if floor is not None and len(series.floors) > 1:
        series.true_floors[row] = series.floors.index(floor)
