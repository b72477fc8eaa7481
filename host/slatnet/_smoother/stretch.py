"""A few minutes of one tag's readings, as arrays with a line for each slot and a column for each receiver."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slatnet._model.records import Estimate, Reading, Slot
from slatnet._reference.sensor import Floats

_MOST_HEARD = 64  # the nearest, as on a mote
_MOST_SILENT = 32
_STRAY = 10.0  # decibels or metres: a packet counts as no further than this from its slot's median


class Sighting(NamedTuple):
    """One slot of one tag. A value is a loss in decibels or a range in metres: smaller is nearer."""

    slot: int
    tag: str
    motes: Sequence[int]
    values: Sequence[float]
    times_s: Sequence[float]
    live: Estimate | None


class Motes(NamedTuple):
    """The map that a stretch is judged against."""

    places_m: Floats
    doubts_m2: Floats  # per axis
    heights_m: Floats  # above a tag on the lowest floor
    floors: NDArray[np.intp]  # counted from the lowest
    levels_m: Mapping[str | None, float]  # of each floor, by its name and in that order


def sightings(
    slot: Slot, index: int, numbers: Mapping[str, int], ranges: bool, lean: float
) -> Iterator[Sighting]:
    """Pool each receiver's packets as a mote does, or a calibration would not apply."""
    packets: defaultdict[str, defaultdict[int, list[Reading]]] = defaultdict(lambda: defaultdict(list))
    for reading in slot.readings:
        if reading.sender not in numbers:
            packets[reading.sender][numbers[reading.receiver]].append(reading)
    for tag, by_mote in packets.items():
        rows = []
        for mote, readings in by_mote.items():
            values = [reading.value if ranges else -reading.value for reading in readings]
            median = median_low(values)
            values = [min(max(value, median - _STRAY), median + _STRAY) for value in values]
            pooled = (1 - lean) * fmean(values) + lean * min(values)
            rows.append((pooled, mote, fmean([reading.time_s for reading in readings])))
        nearest, motes, times_s = zip(*sorted(rows)[:_MOST_HEARD], strict=True)
        live = next((estimate for estimate in slot.estimates if estimate.id == tag), None)
        yield Sighting(index, tag, motes, nearest, times_s, live)


class Stretch:
    """Some sighting must have a live estimate. `silence` adds the motes near by that heard nothing.

    The tag is on the floor of its latest live estimate.
    """

    def __init__(self, seen: Sequence[Sighting], motes: Motes, silence: bool) -> None:
        self.seen, self.tag = seen, seen[0].tag
        self.slots = np.array([sighting.slot for sighting in seen]) - seen[0].slot

        placed = [line for line, sighting in enumerate(seen) if sighting.live]
        live = np.array([sighting.live[2:7] for sighting in seen if sighting.live], float)
        live = np.column_stack([np.interp(self.slots, self.slots[placed], column) for column in live.T])
        self.origin_m = live[:, :2].mean(axis=0)  # map coordinates would cost the moments their precision
        self.live_m = live[:, :2] - self.origin_m
        self.live_covariances = live[:, [2, 3, 3, 4]].reshape(-1, 2, 2)
        places_m = motes.places_m - self.origin_m
        latest = np.maximum(np.searchsorted(placed, np.arange(len(seen)), "right") - 1, 0)
        names = [sighting.live.floor for sighting in seen if sighting.live]
        floors = np.array([list(motes.levels_m).index(name) for name in names])[latest, None]
        levels_m = np.array([motes.levels_m[name] for name in names])[latest, None]

        columns = [
            [*sighting.motes, *(_unheard(sighting, places_m - at_m) if silence else ())]
            for sighting, at_m in zip(seen, self.live_m, strict=True)
        ]
        shape = len(seen), max(map(len, columns))
        self.motes = np.zeros(shape, np.intp)
        self.values, self.delays_s = np.zeros(shape), np.zeros(shape)
        self.heard: NDArray[np.bool_] = np.zeros(shape, bool)
        self.silent: NDArray[np.bool_] = np.zeros(shape, bool)
        for line, (sighting, numbers) in enumerate(zip(seen, columns, strict=True)):
            count = len(sighting.motes)
            self.motes[line, : len(numbers)] = numbers
            self.values[line, :count] = sighting.values
            self.delays_s[line, :count] = np.subtract(sighting.times_s, fmean(sighting.times_s))
            self.heard[line, :count] = self.silent[line, count : len(numbers)] = True
        self.places_m: Floats = places_m[self.motes]
        self.doubts_m2 = motes.doubts_m2[self.motes]
        self.heights_m = motes.heights_m[self.motes] - levels_m
        self.floors_up = floors - motes.floors[self.motes]  # from each receiver to the tag
        self.slabs = np.abs(self.floors_up)

    def visits(self, reach_m: float) -> float:
        """About how many places with shadows of their own the tag went to, if shadows reach so far."""
        return float(np.prod(1 + 4 * self.live_m.var(axis=0) / reach_m**2) ** 0.5)


def _unheard(sighting: Sighting, ways_m: Floats) -> NDArray[np.intp]:
    if len(sighting.motes) == _MOST_HEARD:  # others may have heard too
        return np.zeros(0, np.intp)
    nearest = np.argsort(np.hypot(*ways_m.T), kind="stable")[: len(sighting.motes) + _MOST_SILENT]
    return nearest[~np.isin(nearest, sighting.motes)][:_MOST_SILENT]
