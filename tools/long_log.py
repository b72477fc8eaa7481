"""Replay shuffled logs of growing length, and print the peak memory, as docs/recordings.md gives it.

python tools/long_log.py [ROWS]...
"""

import os
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

MOTES = np.array([(x, y) for x in (0.0, 6.0, 12.0) for y in (0.0, 6.0, 12.0)])
PACKETS_PER_S = 10  # at each mote
CHUNK = 10_000


def write(folder: Path, rows: int) -> None:
    """In chunks, because a child process starts with its parent's peak memory."""
    rng = np.random.default_rng(1)
    nodes = "".join(f"m{number},{x},{y}\n" for number, (x, y) in enumerate(MOTES))
    (folder / "nodes.csv").write_text("id,x,y\n" + nodes)
    with (folder / "log.csv").open("w") as log:
        log.write("time,receiver,sender,rssi\n")
        for start in range(0, rows, CHUNK):
            count = min(CHUNK, rows - start)
            times_s = rng.uniform(0, rows / len(MOTES) / PACKETS_PER_S, count)
            motes = rng.integers(len(MOTES), size=count)
            tag = 6 + 5 * np.c_[np.sin(times_s / 9), np.sin(times_s / 14)]
            levels = rng.normal(-50 - 20 * np.log10(0.5 + np.linalg.norm(tag - MOTES[motes], axis=1)), 4)
            for time_s, mote, dbm in zip(1.7e9 + times_s, motes, levels, strict=True):
                log.write(f"{time_s:.3f},m{mote},tag,{dbm:.0f}\n")


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=int)
def main(sizes: tuple[int, ...]) -> None:
    for rows in sizes or (500_000, 5_000_000):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write(folder, rows)
            command = [sys.executable, "-c", "from slatnet._cli import main; main()", "replay"]
            command += [f"--{name}={folder / name}.csv" for name in ("nodes", "log")]
            command += [f"--out={folder / 'out'}"]
            _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
            if status:
                sys.exit("the replay failed")
            peak_mb = usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
            report_kb = (folder / "out/report.html").stat().st_size >> 10
            cpu_s = usage.ru_utime + usage.ru_stime
            print(
                f"{rows:,} rows: {peak_mb:.0f} MB, {cpu_s:.0f} s of CPU, report {report_kb} kB\n", flush=True
            )


if __name__ == "__main__":
    main()
