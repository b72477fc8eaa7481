"""What ESPresense's smoothing and sparse reports cost: python tools/smoothed_rssi.py RECORDING...

Each recording (a folder with nodes.csv, log.csv and truth.csv) is tracked as it is, then as nodes would
report it that average the last five seconds. That is a stand-in for ESPresense's own filter.
"""

import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from slatnet._config import Options
from slatnet._emulator.replayer import Replayer
from slatnet._files.recording import Recording
from slatnet._output.score import Scorer
from slatnet._records import Reading

WINDOW_S = 5


def track(folder: Path, period_s: int | None) -> tuple[float, float]:
    """The mean error, and the share of truths inside the 95% ellipse."""
    with Recording(folder / "nodes.csv", folder / "log.csv", folder / "truth.csv") as recording:
        motes = Replayer(recording.nodes, Options(lost_slots=30), recording.tags, wired=True)
        scorer = Scorer(recording.nodes)
        recent: defaultdict[str, list[Reading]] = defaultdict(list)
        for number, slot in enumerate(recording.slots(1.0)):
            if period_s:
                for reading in slot.readings:
                    recent[reading.receiver].append(reading)
                slot.readings = []
                for turn, node in enumerate(recording.nodes):
                    rows = recent[node.id] = [r for r in recent[node.id] if r.time_s > slot.end_s - WINDOW_S]
                    if rows and (number + turn) % period_s == 0:
                        slot.readings.append(rows[-1]._replace(value=fmean(row.value for row in rows)))
            slot.estimates = motes.step(slot.end_s, slot.readings)
            scorer.add(slot)
    summary = scorer.summary([])
    return summary["track_error_m"], summary["track_coverage95"]


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name, period_s in (("as recorded", None), ("smoothed, every 1 s", 1), ("smoothed, every 5 s", 5)):
        errors_m, shares = zip(*(track(Path(folder), period_s) for folder in sys.argv[1:]), strict=True)
        print(f"{name:20} {fmean(errors_m):.2f} m, {fmean(shares):.0%} inside the ellipse")
