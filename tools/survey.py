"""The survey on real links: the refined map's mean error over the typed map's, through `replay`."""

import csv
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
from tables import Figures, arguments, heading, means, row

import slatnet
from slatcore.survey import trust

_RECORDINGS = Path(__file__).parents[2] / "shared/recordings"
_SITES = "links-basement", "links-strasbourg", "links-lille"
_TYPED_M = 0.7, 1.5
_PARTS = "sites", "calibrated", "office", "noisy", "left-out"

# `office` without its walls and fades, and with radios that make a link's two directions differ.
_NOISY: dict[str, object] = {
    "motes": 44,
    "field_m": 14,
    "transport": "ideal",
    "radio.exponent": 2.3,
    "radio.sigma_db": 6.4,
    "radio.offset_sd_db": 0,
    "air.shadowing": 0.45,
    "air.multipath": 0,
    "air.room_m": "none",
    "air.link_jitter_db": 0,
}
_NOISY_KINDS = {
    "noise on each direction": _NOISY,
    "offsets that do not mirror": _NOISY
    | {"radio.sigma_db": 4.5, "radio.offset_sd_db": 3.2, "air.shadowing": 0.9, "air.mirror": 0},
    "noise and no building": _NOISY | {"radio.sigma_db": 4.7, "air.shadowing": 0},
    "the building and no noise": _NOISY | {"radio.sigma_db": 4.3, "air.shadowing": 1},
}

# The candidates: how much links err together, as a multiple of the defaults, and how far fades are skewed.
_DEFAULTS = trust.ALIKE_Q12, trust.ALIKE_BY_SPAN_Q12, trust.FADE_Q8
_CANDIDATES = [
    (round(times * _DEFAULTS[0]), round(times * _DEFAULTS[1]), fade_q8)
    for times, fade_q8 in product((0.5, 1, 2), (0, _DEFAULTS[2]))
]


def _replayed(site: str, typed_m: float, constants: tuple[int, ...], calibrated: bool, seed: int) -> Figures:
    trust.ALIKE_Q12, trust.ALIKE_BY_SPAN_Q12, trust.FADE_Q8 = constants
    log, truth = _RECORDINGS / site / "log.csv", _RECORDINGS / site / "truth.csv"
    with (_RECORDINGS / site / "nodes.csv").open(newline="") as file:
        motes = list(csv.DictReader(file))
    errors_m = np.random.default_rng(seed).normal(0, typed_m, (len(motes), 2))
    lines = (
        f"{mote['id']},{float(mote['x']) + dx_m},{float(mote['y']) + dy_m},{mote['z']},{typed_m}\n"
        for mote, (dx_m, dy_m) in zip(motes, errors_m, strict=True)
    )
    with TemporaryDirectory() as folder:
        nodes, radio = Path(folder, "nodes.csv"), Path(folder, "radio.toml") if calibrated else None
        nodes.write_text("id,x,y,z,sigma\n" + "".join(lines))
        if radio:
            slatnet.calibrate(nodes, log, out=radio)
        return _figures(slatnet.replay(nodes, log, truth, radio=radio))


def _emulated(changes: dict[str, object], typed_m: float, seed: int) -> Figures:
    settings = changes | {"placement_sd_m": typed_m, "slots": 0}
    return _figures(slatnet.emulate("office", seed=seed, settings=settings))


def _figures(summary: Figures) -> Figures:
    return {
        "ratio": summary["mote_error_m"] / summary["typed_error_m"],
        "inside": summary["mote_coverage95"],
        "shared": summary["links"]["shared"],
        "moved": summary["counters"]["moved"],
    }


def _show(name: str, typed_m: float, mean: Figures) -> None:
    figures = f"{mean['ratio']:.3f}", f"{mean['inside']:.0%}", f"{mean['shared']:.2f}", f"{mean['moved']:g}"
    row((name, f"{typed_m} m", *figures))


def main() -> None:
    chosen = arguments(__doc__, _PARTS, _PARTS[:1])
    if set(chosen.parts) - {"office", "noisy"} and not _RECORDINGS.is_dir():
        raise SystemExit(f"The recordings are not in {_RECORDINGS}. docs/survey.md names their sources.")

    def mean(site: str, typed_m: float, constants: tuple[int, ...], calibrated: bool = False) -> Figures:
        return means(partial(_replayed, site, typed_m, constants, calibrated), chosen)

    heading(
        "site",
        "typed within",
        "refined error over typed",
        "inside the 95% ellipse",
        "the building's share",
        "motes that think they moved",
    )
    rows = list(product(_SITES, _TYPED_M))
    for part, suffix in (("sites", ""), ("calibrated", ", calibrated")):
        for site, typed_m in rows if part in chosen.parts else ():
            _show(f"`{site}`{suffix}", typed_m, mean(site, typed_m, _DEFAULTS, bool(suffix)))
    for typed_m in _TYPED_M if "office" in chosen.parts else ():
        _show("`office`", typed_m, means(partial(_emulated, {}, typed_m), chosen))
    for kind, typed_m in product(_NOISY_KINDS, _TYPED_M) if "noisy" in chosen.parts else ():
        _show(kind, typed_m, means(partial(_emulated, _NOISY_KINDS[kind], typed_m), chosen))
    if "left-out" in chosen.parts:
        tried = {
            each: {(site, typed_m): mean(site, typed_m, each) for site, typed_m in rows}
            for each in _CANDIDATES
        }
        for site, typed_m in rows:
            others = [other for other in rows if other[0] != site]
            _, best = min((fmean(tried[each][other]["ratio"] for other in others), each) for each in tried)
            _show(f"`{site}`, left out: {best}", typed_m, tried[best][site, typed_m])


if __name__ == "__main__":
    main()
