"""A recording as arrays of bounded size: one sample for each link, and for each slot, tag and receiver."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median_high

import numpy as np
from numpy.typing import NDArray

from slatnet._files.input.recording import Recording
from slatnet._model.records import Slot, Truth
from slatnet._model.storeys import Storeys
from slatnet._reference.sensor import Floats

Indices = NDArray[np.intp]

MOST_SAMPLES = 100_000  # of each kind; a handful of constants needs no more
_BLOCK_SLOTS = 64  # a long log is thinned in runs of slots, which keeps the noise's correlation
_BRACKET_SLOTS = 5
_STRAY = 10.0  # a packet counts as no further than this from its slot's median


@dataclass
class Samples:
    """Points are the motes, in order, and then a stop for each tag and slot in which it was heard."""

    motes: int
    points: Floats  # x, y and height above a tag on the lowest floor; x and y are NaN without truth
    doubts_m: Floats  # of the motes
    source: Indices  # of each point: 0 for a mote, or 1 + the number of the walk's tag in `Walks.sources`
    slot: Indices  # of each point
    floor: Indices  # of each point, counted from the lowest
    receiver: Indices  # of each sample, as are the next two
    sender: Indices
    value: Floats
    packets: tuple[Counter[float], Counter[float]]  # how often each value was read: from motes, from tags
    heard: Counter[int]  # packets, by the mote that received them
    tag_truth: bool  # whether the truth file has a row for any tag
    pooled: bool  # whether any of a tag's samples is made of several packets
    true_floors: frozenset[int]  # those on which the truth puts a tag

    @property
    def shows_slabs(self) -> bool:
        """From one floor, a slab passes for the other motes' offsets. Guessed floors make it seem thin."""
        return len(self.true_floors) > 1 and bool(self.slabs.any())

    @property
    def from_tag(self) -> NDArray[np.bool_]:
        return self.sender >= self.motes

    @property
    def slabs(self) -> Indices:
        """How many each sample crossed."""
        return np.asarray(np.abs(self.floor[self.sender] - self.floor[self.receiver]))

    @property
    def located(self) -> Indices:
        """The stops that have truth."""
        return np.flatnonzero((self.source > 0) & np.isfinite(self.points[:, 0]))

    def without(self, stops: NDArray[np.bool_]) -> "Samples":
        """Less the stops that are marked among the points."""
        kept, renumbered = ~stops[self.sender], np.cumsum(~stops) - 1
        return replace(
            self,
            points=self.points[~stops],
            source=self.source[~stops],
            slot=self.slot[~stops],
            floor=self.floor[~stops],
            receiver=self.receiver[kept],
            sender=renumbered[self.sender[kept]],
            value=self.value[kept],
        )


def slot_value(values: list[float], lean: float) -> float:
    """What a mote makes of a slot's packets: their mean, moved part of the way to the strongest."""
    median = median_high(values)
    values = [min(max(value, median - _STRAY), median + _STRAY) for value in values]
    return (1 - lean) * fmean(values) + lean * max(values)


class _Collector:
    def __init__(
        self, recording: Recording, storeys: Storeys, slot_s: float, lean: float, walks: int
    ) -> None:
        self.slot_s, self.lean, self._most = slot_s, lean, MOST_SAMPLES // walks
        self.pooled = False
        self._ranges, self._floor_names = recording.ranges, storeys.names
        self.mote_floors = {node.id: storeys.names.index(node.floor) for node in recording.nodes}
        self._receivers_floors = list(self.mote_floors.values())
        self.numbers = {node.id: number for number, node in enumerate(recording.nodes)}
        self.links: dict[tuple[int, int], float] = {}
        self.stops: dict[tuple[str, int], dict[int, float]] = {}
        self.floors: dict[tuple[str, int], int] = {}  # of the stops
        self.truths: dict[tuple[str, int], tuple[float, float, float]] = {}  # mean time in slots, x, y
        self.mote_truths: dict[int, Truth] = {}
        self.packets: tuple[Counter[float], Counter[float]] = Counter(), Counter()
        self.heard: Counter[int] = Counter()
        self.tag_truth = False
        self.true_floors: set[int] = set()
        self._first_s: float | None = None
        self._held = 0
        self._blocks: dict[int, int] = {}  # the blocks that are kept, each with its place among all
        self._block, self._blocks_seen, self._stride = -1, 0, 1

    def add(self, slot: Slot) -> None:
        if self._first_s is None:
            self._first_s = slot.end_s - self.slot_s
        index = round((slot.end_s - self._first_s) / self.slot_s) - 1
        kept = self._keeps(index // _BLOCK_SLOTS)

        packets: defaultdict[tuple[int, str], list[float]] = defaultdict(list)
        for reading in slot.readings:
            packets[self.numbers[reading.receiver], reading.sender].append(reading.value)
            self.packets[reading.sender not in self.numbers][round(reading.value, 1)] += 1
        floors = self._floors_of_senders(slot)
        for (receiver, sender), values in packets.items():
            self.heard[receiver] += len(values)
            crossed = floors[sender] != self._receivers_floors[receiver]
            if crossed and (self._ranges or sender in self.numbers):
                continue  # motes allow for slabs only in a tag's signal strength
            value = values[0]
            if len(values) > 1:
                value = slot_value(values, 0.0 if sender in self.numbers else self.lean)
                self.pooled |= sender not in self.numbers
            if sender in self.numbers:
                link = receiver, self.numbers[sender]
                if link in self.links or len(self.links) < MOST_SAMPLES:
                    self.links[link] = value  # it stands until it is measured again
            elif kept:
                self.stops.setdefault((sender, index), {})[receiver] = value
                self.floors[sender, index] = floors[sender]
                self._held += 1

        rows: defaultdict[str, list[tuple[float, float, float]]] = defaultdict(list)
        for truth in slot.truths:
            if truth.id in self.numbers:
                self.mote_truths[self.numbers[truth.id]] = truth
                continue
            self.tag_truth = True
            when = round((truth.time_s - self._first_s) / self.slot_s, 6)
            if kept and math.floor(when) == index:
                rows[truth.id].append((when, truth.x_m, truth.y_m))
            elif kept:  # before or after the log
                self.truths[truth.id, math.floor(when)] = when, truth.x_m, truth.y_m
        for tag, places in rows.items():
            when, x_m, y_m = map(fmean, zip(*places, strict=True))
            self.truths[tag, index] = when, x_m, y_m

    def _floors_of_senders(self, slot: Slot) -> Mapping[str, int]:
        """A tag's is its truth's, or else that of the mote that heard it best."""
        names = self._floor_names
        if len(names) == 1:
            return defaultdict(int)
        by_strength = sorted(slot.readings, key=lambda each: -each.value if self._ranges else each.value)
        heard = {each.sender: self.mote_floors[each.receiver] for each in by_strength}
        true = {truth.id: names.index(truth.floor) for truth in slot.truths if truth.floor in names}
        self.true_floors |= {floor for name, floor in true.items() if name not in self.mote_floors}
        return heard | true | self.mote_floors

    def _keeps(self, block: int) -> bool:
        if block != self._block:
            if max(self._held, len(self.truths)) > self._most:
                self._thin()
            if self._blocks_seen % self._stride == 0:
                self._blocks[block] = self._blocks_seen
            self._block = block
            self._blocks_seen += 1
        return block in self._blocks

    def _thin(self) -> None:
        self._stride *= 2
        self._blocks = {block: place for block, place in self._blocks.items() if place % self._stride == 0}
        self.stops = {key: stop for key, stop in self.stops.items() if key[1] // _BLOCK_SLOTS in self._blocks}
        self.floors = {key: self.floors[key] for key in self.stops}
        self.truths = {key: row for key, row in self.truths.items() if key[1] // _BLOCK_SLOTS in self._blocks}
        self._held = sum(map(len, self.stops.values()))

    def path(self, tag: str) -> tuple[list[int], Floats]:
        """A tag's stops, with the truth that they would be scored against. If any has one, only those."""
        slots = [index for name, index in self.stops if name == tag]
        known = np.array(sorted(row for (name, _), row in self.truths.items() if name == tag)).reshape(-1, 3)
        places = np.full((len(slots), 2), np.nan)
        for stop, index in enumerate(slots):
            after = int(np.searchsorted(known[:, 0], index + 0.5))
            if (tag, index) in self.truths:
                places[stop] = self.truths[tag, index][1:]
            elif 0 < after < len(known) and known[after, 0] - known[after - 1, 0] <= _BRACKET_SLOTS:
                when, *axes = known[after - 1 : after + 1].T
                places[stop] = [np.interp(index + 0.5, when, axis) for axis in axes]
        located = np.isfinite(places[:, 0])
        if located.any():
            return [index for index, keep in zip(slots, located, strict=True) if keep], places[located]
        return slots, places


def collect(
    recording: Recording, slot_s: float, tag_height_m: float | None, lean: float, walks: int = 1
) -> Samples:
    """It takes its share of MOST_SAMPLES, as one of so many `walks`."""
    recording.slot_count(slot_s)  # which refuses a slot that is too full
    storeys = Storeys(recording.nodes, tag_height_m)
    collector = _Collector(recording, storeys, slot_s, lean, walks)
    for slot in recording.slots(slot_s):
        collector.add(slot)

    points, doubts_m = [], []
    levels_m = storeys.levels_m()
    for number, node in enumerate(recording.nodes):
        place, floor = collector.mote_truths.get(number, node), collector.mote_floors[node.id]
        points.append((place.x_m, place.y_m, levels_m[floor] + storeys.above_tag_m(node), 0, 0, floor))
        doubts_m.append(node.sigma_m if place is node else 0.0)
    rows = [(receiver, sender, value) for (receiver, sender), value in collector.links.items()]
    for source, tag in enumerate(recording.tags, 1):
        for index, (x_m, y_m) in zip(*collector.path(tag), strict=True):
            rows += [
                (receiver, len(points), value) for receiver, value in collector.stops[tag, index].items()
            ]
            floor = collector.floors[tag, index]
            points.append((x_m, y_m, levels_m[floor], source, index, floor))

    by_point, by_sample = np.array(points), np.array(rows).reshape(-1, 3)
    return Samples(
        motes=len(recording.nodes),
        points=by_point[:, :3],
        doubts_m=np.array(doubts_m),
        source=by_point[:, 3].astype(np.intp),
        slot=by_point[:, 4].astype(np.intp),
        floor=by_point[:, 5].astype(np.intp),
        receiver=by_sample[:, 0].astype(np.intp),
        sender=by_sample[:, 1].astype(np.intp),
        value=by_sample[:, 2],
        packets=collector.packets,
        heard=collector.heard,
        tag_truth=collector.tag_truth,
        pooled=collector.pooled,
        true_floors=frozenset(collector.true_floors),
    )


def joined(walks: Sequence[Samples], tags: Sequence[int]) -> Samples:
    """Several walks as one, given each one's count of tags. A link stands until a later walk measures it."""
    motes = walks[0].motes
    surest = np.argmin([walk.doubts_m for walk in walks], axis=0), np.arange(motes)
    links = {
        (receiver, sender): value
        for walk in walks
        for receiver, sender, value in _rows(walk)[~walk.from_tag].tolist()
    }
    rows = [np.array([(*ends, value) for ends, value in links.items()]).reshape(-1, 3)]
    points = [np.array([walk.points[:motes] for walk in walks])[surest]]
    source = [walks[0].source[:motes]]
    for number, walk in enumerate(walks):
        rows.append(_rows(walk)[walk.from_tag] + (0, sum(map(len, points)) - motes, 0))
        points.append(walk.points[motes:])
        source.append(walk.source[motes:] + sum(tags[:number]))
    receiver, sender, value = np.concatenate(rows).T
    from_motes, from_tags = (sum((walk.packets[kind] for walk in walks), Counter[float]()) for kind in (0, 1))
    return Samples(
        motes=motes,
        points=np.concatenate(points),
        doubts_m=np.array([walk.doubts_m for walk in walks])[surest],
        source=np.concatenate(source),
        slot=np.concatenate([walks[0].slot[:motes], *(walk.slot[motes:] for walk in walks)]),
        floor=np.concatenate([walks[0].floor[:motes], *(walk.floor[motes:] for walk in walks)]),
        receiver=receiver.astype(np.intp),
        sender=sender.astype(np.intp),
        value=value,
        packets=(from_motes, from_tags),
        heard=sum((walk.heard for walk in walks), Counter()),
        tag_truth=any(walk.tag_truth for walk in walks),
        true_floors=frozenset().union(*(walk.true_floors for walk in walks)),
        pooled=any(walk.pooled for walk in walks),
    )


def _rows(samples: Samples) -> Floats:
    return np.column_stack([samples.receiver, samples.sender, samples.value])


def floor_dbm(packets: Counter[float]) -> float | None:
    """The weakest reading, if the readings stop dead there instead of tailing off."""
    if packets.total() < 200:
        return None
    weakest = min(packets)
    counts: Counter[int] = Counter()
    for dbm, count in packets.items():
        counts[math.floor(dbm - weakest + 1e-6)] += count
    return weakest if len(counts) > 3 and counts[0] >= max(20, max(counts.values()) / 4) else None
