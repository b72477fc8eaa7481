"""Runs a study's emulations, several at a time, and keeps what the tables need of each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from slatnet._records import MoteState

Floats = NDArray[np.float64]
Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Trial:
    """One emulation with one tag. Positions are rows of x and y, in metres."""

    true_track: Floats  # a row for each slot with the tag
    track: Floats  # NaN where there was no estimate
    heads: Sequence[str | None]
    readings: NDArray[np.int64]  # how many motes heard the tag in each of those slots
    true_map: Floats
    stated_map: Floats
    motes: Sequence[MoteState]
    heard_tag: NDArray[np.bool_]  # which motes ever did
    totals: Mapping[str, Any]

    @property
    def map(self) -> Floats:
        return np.array([(mote.x_m, mote.y_m) for mote in self.motes])

    @property
    def track_errors_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.track - self.true_track, axis=1))

    @property
    def mote_errors_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.map - self.true_map, axis=1))

    @property
    def stated_errors_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.stated_map - self.true_map, axis=1))

    @property
    def track_error_m(self) -> float:
        return float(np.nanmean(self.track_errors_m))

    @property
    def mote_error_m(self) -> float:
        return float(self.mote_errors_m.mean())

    @property
    def handoffs(self) -> int:
        heads = [head for head in self.heads if head is not None]
        return sum(before != after for before, after in pairwise(heads))


def trial(scenario: str, filter_name: str, overrides: Sequence[str], seed: int) -> Trial:
    from slatnet._config import load_scenario
    from slatnet._emulator.emulation import Emulation

    run = Emulation(load_scenario(scenario, overrides, filter_name), seed)
    tag = run.tags[0]
    truths: dict[str, tuple[float, float]] = {}
    true_track, track, heads, readings = [], [], [], []
    ever: set[str] = set()
    for slot in run.slots():
        now = {truth.id: (truth.x_m, truth.y_m) for truth in slot.truths}
        truths |= now
        if tag in now:
            found = next((estimate for estimate in slot.estimates if estimate.id == tag), None)
            hearers = {reading.receiver for reading in slot.readings if reading.sender == tag}
            true_track.append(now[tag])
            track.append((found.x_m, found.y_m) if found else (np.nan, np.nan))
            heads.append(found.head if found else None)
            readings.append(len(hearers))
            ever |= hearers
    return Trial(
        true_track=np.array(true_track),
        track=np.array(track),
        heads=heads,
        readings=np.array(readings),
        true_map=np.array([truths[node.id] for node in run.nodes]),
        stated_map=np.array([(node.x_m, node.y_m) for node in run.nodes]),
        motes=run.motes(),
        heard_tag=np.array([node.id in ever for node in run.nodes]),
        totals=dict(run.totals()),
    )


@dataclass(frozen=True)
class Lab:
    """`full` asks for the papers' own sizes. Without it, a study shrinks to about a minute of one core."""

    full: bool = False
    pool: Executor | None = None
    tick: Callable[[], object] = lambda: None  # called as each run ends

    def seeds(self, quick: int, full: int) -> range:
        return range(1, 1 + (full if self.full else quick))

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
        """Like `map`, in other processes: `function` is a module's own, or a `partial` of one."""
        results = []
        for result in (self.pool.map if self.pool else map)(function, jobs):
            results.append(result)
            self.tick()
        return results

    def emulate(
        self, scenario: str, filter_name: str, seeds: Iterable[int], overrides: Sequence[str] = ()
    ) -> list[Trial]:
        """One trial a seed. A seed gives every filter the same scene."""
        return self.map(partial(trial, scenario, filter_name, overrides), seeds)
