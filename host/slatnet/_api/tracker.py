"""The motes, fed one reading at a time."""

import warnings
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

from slatcore.settings import MAX_TAGS
from slatnet._api.arguments import Data, Overrides, Radio, network, radio_options
from slatnet._api.results import Estimate, map_array, public
from slatnet._files.input.arrays import cell
from slatnet._files.input.clocks import WILD_GAP_US
from slatnet._files.input.nodes import read_nodes
from slatnet._files.input.remarks import Remarks
from slatnet._files.input.senders import Motes, picked_tags
from slatnet._files.input.times import Times
from slatnet._files.input.values import AmbiguousError, Numbers, Quantity, microseconds
from slatnet._model import ids, tuning
from slatnet._model.errors import InputError
from slatnet._model.limits import MAX_ID_CHARS, MAX_TIME_S, max_slot_rows, possible
from slatnet._model.records import Reading

Time = SupportsFloat | datetime | np.datetime64 | str


class Tracker:
    """Tracks tags from readings as they come, with the motes' own code.

    The same rows, in the order of time, give the same estimates and map as `replay`, whose arguments
    these are. With `ranges`, readings are metres and not dBm.
    """

    skipped: Counter[str]
    """How many readings were left out, by reason. The first of each kind is also a warning."""

    def __init__(
        self,
        nodes: Data,
        *,
        radio: Radio | None = None,
        filter: str | None = None,
        settings: Overrides = None,
        tags: Sequence[str] = (),
        ranges: bool = False,
    ) -> None:
        options, remarks = radio_options(radio, settings, filter), Remarks()
        self._nodes, self._ranges = read_nodes(nodes, remarks), ranges
        self._motes = Motes([node.id for node in self._nodes], "the nodes")
        self._picked = set(picked_tags(tags, self._motes.ids, "the nodes"))
        self._places = options.places or len(self._picked) or MAX_TAGS
        self._network = network(self._nodes, options, self._places, ranges)
        self._slot_us = microseconds(options.slot_s)
        self._numbers = Numbers((), ",")
        self._values = Quantity("range" if ranges else "rssi", self._numbers)
        self._times: Times | None = None
        self._end_us: int | None = None  # of the slot that is open
        self._rows: list[Reading] = []
        self._heard: set[str] = set()  # the tags in those rows
        self._leap: tuple[int, Reading | None] | None = None
        self.skipped = Counter()
        misfits = options.map.misfits(self._nodes) if options.map else ()
        for note in (*remarks.notes, *misfits, *tuning.notes(options)):
            warnings.warn(note, stacklevel=2)

    def feed(
        self, time: Time, receiver: str | int, sender: str | int, value: SupportsFloat | str | None
    ) -> list[Estimate]:
        """Take a row of a log. The first that is past a slot's end returns that slot's estimates."""
        time_us = self._time_us(time)
        row = self._reading(time_us, self._id(receiver), self._id(sender), value)
        estimates = []
        if self._leap is not None:
            leap, self._leap = self._leap, None
            if abs(time_us - leap[0]) < abs(time_us - (self._end_us or 0)):
                estimates = self._take(*leap)
            else:
                self._skip("time is far from every other row's", f"{leap[0] / 1e6:.15g}")
        if self._end_us is not None and time_us - self._end_us > WILD_GAP_US:
            # Were this time wrong, every later row would be too late. The next row will tell.
            self._leap = time_us, row
            return estimates
        return estimates + self._take(time_us, row)

    def flush(self, now: Time | None = None) -> list[Estimate]:
        """End the open slot, and return its estimates. Given the time `now`, do so only if it is over."""
        estimates = []
        if self._leap is not None and (now is None or self._time_us(now) >= self._leap[0]):
            leap, self._leap = self._leap, None
            estimates = self._take(*leap)
        if self._end_us is None or not self._rows or (now is not None and self._time_us(now) < self._end_us):
            return estimates
        return estimates + self._close(self._end_us)

    @property
    def map(self) -> NDArray[np.void]:
        """The motes as they have surveyed themselves so far, with the columns of the refined nodes.csv."""
        return map_array(self._nodes, self._network.motes())

    def _take(self, time_us: int, row: Reading | None) -> list[Estimate]:
        """A row of no use still keeps time, as it does in a log."""
        estimates = []
        if self._end_us is None:
            self._end_us = time_us + self._slot_us
        elif time_us >= self._end_us:
            estimates = self._close(time_us)
        if row is None:
            return estimates
        is_tag = row.sender not in self._motes.ids
        if time_us < self._end_us - self._slot_us:
            self._skip("its slot has ended", f"time {row.time_s:.15g}")
        elif len(self._rows) >= max_slot_rows(len(self._nodes)):
            self._skip("its slot is full", f"time {row.time_s:.15g}; does the time advance?")
        else:
            self._rows.append(row)
            if is_tag:
                self._heard.add(row.sender)
        return estimates

    def _close(self, time_us: int) -> list[Estimate]:
        """Run the open slot, and open the one that has `time_us`."""
        assert self._end_us is not None
        rows, end_us, crowd = self._rows, self._end_us, len(self._heard)
        self._rows, self._heard = [], set()
        self._end_us += (1 + (time_us - end_us) // self._slot_us) * self._slot_us
        if crowd > self._places:
            self._skip("more tags in one slot than are tracked", f"{crowd}; pick {self._places} with `tags`")
        return list(map(public, self._network.step(end_us / 1e6, rows))) if rows else []

    def _reading(self, time_us: int, receiver: str, sender: str, value: object) -> Reading | None:
        if receiver not in self._motes.ids:
            raise InputError(self._motes.unknown(receiver))
        if self._picked and sender not in self._picked and sender not in self._motes.ids:
            return None
        try:
            number = self._values(cell(value))
        except (ValueError, AmbiguousError):
            self._skip("not a number", ids.quoted(str(value)))
            return None
        if not possible(number, self._ranges):
            self._skip("impossible reading", f"{number:+g} {'m' if self._ranges else 'dBm'}")
        elif not sender or sender == receiver:
            self._skip("a mote hears itself" if sender else "sender is empty", ids.quoted(receiver))
        else:
            return Reading(time_us / 1e6, receiver, sender, number)
        return None

    def _id(self, given: object) -> str:
        name = ids.from_cell(cell(given))
        if len(name) > MAX_ID_CHARS:
            raise InputError(f"the id {ids.quoted(name)} is past the limit of {MAX_ID_CHARS} characters")
        return name if name in self._motes.ids else self._motes.by_address(name) or name

    def _time_us(self, time: Time) -> int:
        text = cell(time)
        try:
            times = self._times or Times(self._numbers, [text])
            time_s = times(text)
            if abs(time_s) <= MAX_TIME_S and not times.swing_s:
                self._times = times
                return microseconds(time_s)
        except (ValueError, OverflowError, AmbiguousError):
            pass
        raise InputError(f"cannot tell the time from {ids.quoted(text)}; give seconds or a datetime")

    def _skip(self, reason: str, example: str) -> None:
        self.skipped[reason] += 1
        if self.skipped[reason] == 1:
            warnings.warn(f"slatnet skipped a reading, {reason}: {example}", stacklevel=4)
