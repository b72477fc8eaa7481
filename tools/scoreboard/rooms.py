"""rooms.csv, which says what room a tag was really in, and the room that a position stands for."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from slatnet._files.input.header import Form
from slatnet._files.input.hints import Hints
from slatnet._files.input.remarks import Remarks
from slatnet._files.input.sources import Source
from slatnet._files.input.table import RowError, Table
from slatnet._model import polygon
from slatnet._model.ids import listed, quoted
from slatnet._monitor.zones import Zone, zone_at

_FORM = Form("rooms", ("time", "id", "room"), ("time", "id", "room"))
_BETWEEN_FLOORS = "stairs"


class Visit(NamedTuple):
    time_us: int
    id: str
    room: str


def read_visits(path: Path, zones: Sequence[Zone], tags: Sequence[str], near_s: float) -> list[Visit]:
    """`near_s` is a time in the log, which gives a time of day its date."""
    visits, rooms = [], {zone.name for zone in zones}
    with Table(Source(path, "rooms"), _FORM, Remarks(), Hints(), near_s=near_s, strict=True) as table:
        for row in table:
            try:
                visit = Visit(table.time_us(row), table.id(row, "id"), table.id(row, "room"))
            except RowError as fault:
                raise table.error(str(fault)) from None
            if visit.room not in rooms:
                raise table.error(
                    f"no zone is called {quoted(visit.room)}; there are {listed(sorted(rooms))}"
                )
            visits.append(visit)
        if not any(visit.id in tags for visit in visits):
            raise table.error(f"none of its ids is a tag in the log, which has {listed(tags)}", 0)
    return visits


def floor_of(zones: Sequence[Zone], room: str) -> str | None:
    """The floor that a tag in this room must be on, if there is just one."""
    floors = {zone.floor for zone in zones if zone.name == room}
    return floors.pop() if len(floors) == 1 and room.casefold() != _BETWEEN_FLOORS else None


def room_at(zones: Sequence[Zone], position_m: Sequence[float], floor: str | None) -> str | None:
    """The smallest zone round a position on its floor, or else the nearest there."""
    x_m, y_m = position_m
    near = [zone for zone in zones if floor is None or zone.floor in (None, floor)]
    zone = zone_at(near, x_m, y_m) or min(
        near, key=lambda zone: polygon.wall_distance_m(zone.points_m, x_m, y_m), default=None
    )
    return zone.name if zone else None
