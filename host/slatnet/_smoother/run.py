"""A run with its estimates replaced by smoothed ones, in memory that does not grow with its length.

The live run goes to a temporary file, in blocks of slots. A bounded sample of the blocks gives the
channel's constants. Each block is then smoothed together with the near ends of those beside it.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np

from slatnet._files.output.history import Thinned
from slatnet._model import tuning
from slatnet._model.errors import InputError
from slatnet._model.records import Estimate, MoteState, Run, Slot
from slatnet._model.schema import Options
from slatnet._model.storeys import Storeys
from slatnet._reference.sensor import Floats
from slatnet._smoother.building import Building
from slatnet._smoother.channel import Channel
from slatnet._smoother.stretch import Motes, Sighting, Stretch, sightings
from slatnet._smoother.track import Track

_BLOCK_SLOTS = 112
_MARGIN_SLOTS = 24
_SAMPLE_BLOCKS = 10  # for each tag
_LEARNING_ROUNDS = 10
_ROUNDS = 8
_MOVED_SIGMAS = 5.0


class _Block(NamedTuple):
    number: int
    seen: list[Sighting]
    motes: Floats  # x, y and doubt, as the live run had them at the time


class Smoothed:
    """The live run's slots pass through `watch`, which may show progress."""

    def __init__(
        self,
        live: Run,
        tags: Sequence[str],
        options: Options,
        ranges: bool,
        watch: Callable[[Iterable[Slot]], Iterable[Slot]] = iter,
    ) -> None:
        self.nodes, self.slot_s, self.slot_count = live.nodes, live.slot_s, live.slot_count
        self._live, self._tags, self._options, self._watch = live, tags, options, watch
        self._ranges = ranges
        self._floors = {node.id: node.floor for node in live.nodes}
        storeys = Storeys(live.nodes, options.tag_height_m)
        self._levels_m = dict(zip(storeys.names, storeys.levels_m(), strict=True))
        self._floor_numbers = np.array([storeys.names.index(node.floor) for node in live.nodes])
        self._heights_m = np.array([self._levels_m[n.floor] + storeys.above_tag_m(n) for n in live.nodes])
        self._building = Building(live.nodes, self._heights_m, options, ranges)

    def slots(self) -> Iterator[Slot]:
        try:
            with TemporaryFile() as slots, TemporaryFile() as blocks:
                sample = self._record(slots, blocks)
                self._last_map = self._map()
                self._channel = Channel(
                    self._live, self._tags, self._options, self._ranges, self._building.spacing_m
                )
                self._learn(sample)
                smoothed = self._smooth(_unpickled(blocks))
                for _, group in groupby(_unpickled(slots), _block_number):
                    estimates = next(smoothed)
                    for index, slot in group:
                        slot.estimates = [estimates[index, estimate.id] for estimate in slot.estimates]
                        yield slot
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"--smooth: cannot keep the live run: {cause}; set TMPDIR to a disk with room"
            ) from None

    def motes(self) -> list[MoteState]:
        return self._live.motes()

    def totals(self) -> Mapping[str, Any]:
        return self._live.totals()

    def _record(self, slots: IO[bytes], blocks: IO[bytes]) -> list[_Block]:
        """Run the network, and return blocks from all over each tag's time."""
        numbers = {node.id: number for number, node in enumerate(self.nodes)}
        lean = 0.0 if self._ranges else tuning.in_use(self._options.params)["lean"]
        samples = {tag: Thinned[_Block](_SAMPLE_BLOCKS) for tag in self._tags}
        for number, group in groupby(self._numbered(), _block_number):
            seen: list[Sighting] = []
            for index, slot in group:
                pickle.dump((index, slot), slots)
                seen += sightings(
                    self._same_floor(slot) if self._ranges else slot, index, numbers, self._ranges, lean
                )
            block = _Block(number, seen, self._map())
            pickle.dump(block, blocks)
            for tag in {sighting.tag for sighting in seen if sighting.live}:
                samples[tag].add(block._replace(seen=[sighting for sighting in seen if sighting.tag == tag]))
        return [block for sample in samples.values() for block in sample.items]

    def _same_floor(self, slot: Slot) -> Slot:
        """Less the ranges that crossed a slab: the model has only its loss, and not its delay."""
        floors = {estimate.id: estimate.floor for estimate in slot.estimates if estimate.floor is not None}
        if not floors:
            return slot
        level = [each for each in slot.readings if floors.get(each.sender) == self._floors[each.receiver]]
        heard = {each.sender for each in level}
        return replace(slot, readings=level + [each for each in slot.readings if each.sender not in heard])

    def _numbered(self) -> Iterator[tuple[int, Slot]]:
        first_s = None
        for slot in self._watch(self._live.slots()):
            first_s = slot.end_s if first_s is None else first_s
            yield round((slot.end_s - first_s) / self.slot_s), slot

    def _map(self) -> Floats:
        return np.array([(mote.x_m, mote.y_m, (mote.var_x + mote.var_y) / 2) for mote in self._live.motes()])

    def _stretch(self, seen: Sequence[Sighting], then: Floats) -> Stretch:
        """The last map is the best, except for a mote that has been carried off since."""
        last = self._last_map
        moved = ((last - then)[:, :2] ** 2).sum(axis=1) > _MOVED_SIGMAS**2 * (last + then)[:, 2]
        motes = np.where(moved[:, None], then, last)
        for mote, part in self._channel.mapped.items():
            motes[mote] = part.x_m, part.y_m, 0.0  # the shadows make up for any error in that place
        judged = Motes(motes[:, :2], motes[:, 2], self._heights_m, self._floor_numbers, self._levels_m)
        return Stretch(seen, judged, silence=self._channel.limit_db is not None)

    def _track(self, stretch: Stretch) -> Track:
        return Track(stretch, self._channel, self._building, self.slot_s)

    def _learn(self, sample: Sequence[_Block]) -> None:
        if stretches := [self._stretch(block.seen, block.motes) for block in sample]:
            self._channel.start(stretches)
            tracks = [self._track(stretch) for stretch in stretches]
            for _ in range(_LEARNING_ROUNDS):
                self._channel.learn([track.refine() for track in tracks])

    def _smooth(self, blocks: Iterator[_Block]) -> Iterator[dict[tuple[int, str], Estimate]]:
        """For each block, the estimates by slot and tag."""
        before: list[Sighting] = []
        block = next(blocks)
        for after in chain(blocks, [block._replace(seen=[])]):
            start = block.number * _BLOCK_SLOTS
            span = range(start - _MARGIN_SLOTS, start + _BLOCK_SLOTS + _MARGIN_SLOTS)
            near = [sighting for sighting in (*before, *block.seen, *after.seen) if sighting.slot in span]
            estimates: dict[tuple[int, str], Estimate] = {}
            for tag in {sighting.tag for sighting in block.seen if sighting.live}:
                stretch = self._stretch([sighting for sighting in near if sighting.tag == tag], block.motes)
                track = self._track(stretch)
                for _ in range(_ROUNDS):
                    track.refine()
                estimates |= {(slot, tag): estimate for slot, estimate in track.estimates()}
            yield estimates
            before, block = block.seen, after


def _block_number(numbered: tuple[int, Slot]) -> int:
    return numbered[0] // _BLOCK_SLOTS


def _unpickled(file: IO[bytes]) -> Iterator[Any]:
    """What this process wrote to a file that has no name."""
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield pickle.load(file)
