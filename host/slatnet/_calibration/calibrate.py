"""From recordings to the radio model that motes are told, and an account of how well it fits."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from slatnet._calibration.fit import EXPONENTS, Fit
from slatnet._calibration.left_out import Trial
from slatnet._calibration.picture import Ground
from slatnet._calibration.ranges import RangeFit
from slatnet._calibration.samples import Samples, collect, floor_dbm, joined
from slatnet._calibration.shadowing import Shadowing
from slatnet._calibration.suspects import Suspect, scatters, suspects
from slatnet._calibration.verdict import MAP, NOTHING, PATH_LOSS, UNCORRELATED, judged
from slatnet._calibration.walks import Walks
from slatnet._files.input.remarks import Remarks
from slatnet._model.errors import InputError
from slatnet._model.ids import listed, printable
from slatnet._model.radio_map import RadioMap
from slatnet._model.schema import FITTED_KEYS, MOST_NOISE_DB, Options, Radio
from slatnet._model.storeys import several_floors
from slatnet._model.tuning import in_use

_FEWEST_SAMPLES = 20
_IN_LINE = 0.02  # the receivers' spread across their longest axis, over that along it
_ALIKE_DB = 3.0  # tags further apart than this cannot share one level
_LOUDEST_DBM = -15.0  # at 1 m: 20 dBm sent, less the first metre's 40 dB, and a margin
# Fades go one way, so a slot's strongest packet says the most. A level that the user has typed is
# that of the mean packet, however, so then the lean only tells motes that the noise is a slot's.
_LEAN, _LEAST_LEAN = 0.75, 0.01


class Calibration(NamedTuple):
    tables: dict[str, Any]  # `radio`, `params` and `fit`
    map: RadioMap | None
    ground: Ground | None  # if any tag had truth


def calibrated(walks: Walks, options: Options) -> Calibration:
    given, note = options.radio, walks.remarks.note
    lean = options.params.get("lean", _LEAN if given.tag_p0_dbm is None else _LEAST_LEAN)
    lean = 0.0 if walks.ranges else min(max(lean, 0.0), 1.0)
    samples = _collected(walks, options, lean)
    _check(samples, walks)
    if options.tag_height_m is None and any(node.z_m is not None for node in walks.nodes):
        note("the tag is taken to be level with the motes; if it is not, give --set tag_height_m=...")

    fit = _plausible_fit(samples, walks, given)
    wrong = suspects(fit, walks.nodes)
    params = options.params | ({"lean": lean} if lean and samples.pooled else {})
    radio, account = _radio(fit, walks, given), _account(fit, walks, wrong)

    def with_slab(law: Fit | Shadowing) -> dict[str, float]:
        fitted = {"slab_db": round(in_use({"slab_db": law.slab_db})["slab_db"], 1)}
        return (fitted if samples.shows_slabs else {}) | params

    tables = {"radio": radio, "params": with_slab(fit), "fit": account}
    if samples.slabs.any() and not samples.shows_slabs:
        note("the loss between floors is not fitted: that takes a truth with a floor, on two floors or more")
    if walks.ranges and several_floors(walks.nodes):
        note("with several floors, only ranges within a floor are fitted")
    if walks.ranges or not Trial.possible(samples):
        return Calibration(tables, None, None)

    shadowing = Shadowing(fit, walks.nodes)
    unheard = replace(walks, remarks=Remarks())

    def models(part: Samples) -> dict[str, Options]:
        refit = _plausible_fit(part, unheard, given)
        bare = options.model_copy(update={"filter": "slat", "map": None})
        plain = bare.model_copy(
            update={"radio": Radio(**_radio(refit, unheard, given)), "params": with_slab(refit)}
        )
        shadows = Shadowing(refit, walks.nodes, shadowing.shape)
        mapped = {"radio": Radio(**_radio(refit, unheard, given, shadows)), "map": shadows.drawn()}
        uncorrelated = {"radio": plain.radio.model_copy(update={"correlation": given.correlation})}
        return {
            NOTHING: bare,
            PATH_LOSS: plain,
            UNCORRELATED: plain.model_copy(update=uncorrelated),
            MAP: plain.model_copy(update=mapped | {"params": with_slab(shadows)}),
        }

    try:
        verdict = judged(Trial(walks, samples, models), samples, walks)
    except InputError:
        note("no map and no trial: with a part of these readings left out, the rest fit no radio")
        return Calibration(tables, None, None)
    if verdict.written == UNCORRELATED:
        del radio["correlation"]
        note("the noise's correlation is left out, since the motes did better by learning it")
    radio_map = None
    if mapped := [mote for mote in shadowing.motes if mote in verdict.helped]:
        tables |= {"radio": _radio(fit, walks, given, shadowing), "params": with_slab(shadowing)}
        radio_map = shadowing.drawn(mapped)
    stops_m, floors = samples.points[samples.located, :2], samples.floor[samples.located]
    ground = Ground(walks, stops_m, floors, shadowing.shape.length_m, options.outline)
    account |= {"left_out": verdict.account, "walked": ground.account()}
    if radio_map:
        account["map"] = {"motes": len(mapped), "most_bytes": radio_map.most_cells()}
    return Calibration(tables, radio_map, ground)


def _collected(walks: Walks, options: Options, lean: float) -> Samples:
    each = [
        collect(recording, options.slot_s, options.tag_height_m, lean, len(walks.recordings))
        for recording in walks.recordings
    ]
    for samples, log in zip(each, walks.logs, strict=True):
        if samples.tag_truth and samples.from_tag.any() and not len(samples.located):
            raise InputError(f"{log}: the truth has no row near any reading's time; are both on one clock?")
    return joined(each, [len(recording.tags) for recording in walks.recordings])


def _floors(samples: Samples, walks: Walks, given: Radio) -> dict[str, float | None]:
    floors: dict[str, float | None] = {}
    for name, packets in zip(("link_floor_dbm", "tag_floor_dbm"), samples.packets, strict=True):
        floors[name] = getattr(given, name)
        if floors[name] is None and not walks.ranges:
            floors[name] = floor_dbm(packets)
    return floors


def _plausible_fit(samples: Samples, walks: Walks, given: Radio) -> Fit:
    floors = _floors(samples, walks, given)
    fit = _fitted(samples, walks, given, floors)
    if not walks.ranges and given.exponent is None and not EXPONENTS[0] <= fit.exponent <= EXPONENTS[1]:
        walks.remarks.note(
            f"the readings suggest an exponent of {fit.exponent:.1f}: check the positions, or walk further"
        )
        nearest = float(np.clip(fit.exponent, *EXPONENTS))
        fit = _fitted(samples, walks, given.model_copy(update={"exponent": nearest}), floors)
    return fit


def _radio(fit: Fit, walks: Walks, given: Radio, shadowing: Shadowing | None = None) -> dict[str, Any]:
    """The `radio` table, to go with the map of `shadowing` if that is given."""
    noise = float(fit.noise[int(fit.kind.sum() >= _FEWEST_SAMPLES or fit.kind.all())])
    if isinstance(fit, RangeFit):
        found = fit.table(walks.nodes, noise)
    else:
        found = _model(fit, walks, shadowing.noise_db if shadowing else noise, shadowing or fit)
        found |= _floors(fit.samples, walks, given)
    kept = given.model_dump(exclude_none=True, exclude={"fitted"})
    offsets = {key: found.pop(key, {}) | kept.pop(key) for key in ("offsets_db", "range_offsets_m")}
    radio = {name: value for name, value in (found | kept).items() if value is not None}
    if not walks.ranges:
        radio["fitted"] = [key for key in FITTED_KEYS if key in radio and key not in kept]
    radio |= {key: by_mote for key, by_mote in offsets.items() if by_mote}
    try:
        Radio(**radio)
    except ValidationError as errors:
        first = errors.errors()[0]
        name = printable(".".join(map(str, first["loc"])))
        raise InputError(
            f"{walks.name}: these readings give {name} = {first['input']}, which no radio has; "
            f"check that positions are in metres and readings in {'metres' if walks.ranges else 'dBm'}"
        ) from None
    return radio


def _check(samples: Samples, walks: Walks) -> None:
    log = walks.name
    if len(samples.value) < _FEWEST_SAMPLES:
        raise InputError(
            f"{log}: too short to calibrate from: {len(samples.value)} readings, counting one for each "
            f"link and for each receiver and slot, where {_FEWEST_SAMPLES} are needed"
        )
    if samples.from_tag.all() and not len(samples.located):
        spots_m = samples.points[np.unique(samples.receiver), :2]
        if len(spots_m) < 3:
            raise InputError(f"{log}: with fewer than three receivers, calibration needs --truth")
        along, across = np.linalg.svd(spots_m - spots_m.mean(axis=0), compute_uv=False)
        if across <= _IN_LINE * along:  # a weak tag on the line then reads like a strong one beside it
            raise InputError(f"{log}: with the receivers all in a line, calibration needs --truth")


def _fitted(samples: Samples, walks: Walks, given: Radio, floors: dict[str, float | None]) -> Fit:
    # A whole-dB reading is rounded before it meets the floor.
    rounding_db = 0.5 if np.mean(samples.value % 1 == 0) > 0.2 else 0.0
    link, tag = (-np.inf if f is None or walks.ranges else f - rounding_db for f in floors.values())
    fit = (RangeFit if walks.ranges else Fit)(samples, given, (link, tag), walks.ranges)
    for mote, node in enumerate(walks.nodes):
        if node.id in given.offsets_db and not walks.ranges:
            fit.fix_offset(mote, given.offsets_db[node.id])
    fit.solve()
    return fit


def _model(fit: Fit, walks: Walks, noise_db: float, law: Fit | Shadowing) -> dict[str, Any]:
    s, note = fit.samples, walks.remarks.note
    sources = np.unique(s.source[s.sender])
    levels = law.levels[sources[sources > 0]]
    model: dict[str, Any] = {"exponent": law.exponent, "sigma_db": noise_db, "offset_sd_db": fit.offset_sd}
    if fit.levels[sources].max() > _LOUDEST_DBM:
        note("few radios are this strong at 1 m: check that positions are in metres")
    if 0 in sources:
        model["p0_dbm"] = fit.levels[0]
    if len(fit.links.rows) >= _FEWEST_SAMPLES:
        model["link_sigma_db"] = min(fit.noise[0], MOST_NOISE_DB)
    if fit.links.measurable:
        model["link_correlation"] = fit.links.correlation
    if len(levels):
        model["correlation"] = fit.correlation
        if np.ptp(levels) <= _ALIKE_DB:
            model["tag_p0_dbm"] = levels.mean()
        else:
            note(f"the tags {listed(walks.tags)} differ by {np.ptp(levels):.0f} dB, so no level is written")
    model = {name: round(float(value), 2) for name, value in model.items()}

    # A path that is fitted too can trade places with the offsets, which then do no good.
    measured = np.unique(s.receiver[fit.anchored])
    model["offsets_db"] = {walks.nodes[m].id: round(float(law.offsets[m]), 2) + 0.0 for m in measured}
    if not len(measured):
        note("with no truth and no links between motes, the exponent and the offsets cannot be measured")
    return model


def _account(fit: Fit, walks: Walks, wrong: list[Suspect]) -> dict[str, Any]:
    s, residuals, weights = fit.samples, fit.residuals(), fit.weights
    unit = "m" if walks.ranges else "db"
    centres = np.bincount(fit.kind, weights * s.value) / (np.bincount(fit.kind, weights) + 1e-9)
    spread = float(weights @ (s.value - centres[fit.kind]) ** 2)
    explained = max(0.0, 1 - float(weights @ residuals**2) / spread) if spread > 1e-9 else 0.0
    if explained < 0.15:
        walks.remarks.note("distance explains little of these readings: check the ids, positions and clocks")
    near_m, far_m = np.quantile(np.linalg.norm(fit.spans(), axis=1), [0.02, 0.98])
    counts, scatter = np.bincount(s.receiver, minlength=s.motes), scatters(fit)
    sources = np.unique(s.source[s.sender][s.from_tag]) if not walks.ranges else ()
    return {
        "truth": bool((fit.anchored & s.from_tag).any()),
        "tag_readings": int(fit.kind.sum()),
        "links": int(len(fit.kind) - fit.kind.sum()),
        "distances_m": [round(float(near_m), 1), round(float(far_m), 1)],
        f"residual_{unit}": round(float(np.sqrt(weights @ residuals**2 / weights.sum())), 2),
        "explained": round(explained, 3),
        "outliers": int((weights < 0.5).sum()),
        "tag_levels_dbm": {walks.tags[n - 1]: round(float(fit.levels[n]), 2) for n in sources},
        "suspects": [{"id": walks.nodes[m].id, "fault": fault, "detail": why} for m, fault, why in wrong],
        "motes": {
            node.id: {"readings": int(counts[m]), f"residual_{unit}": round(float(scatter[m]), 2)}
            for m, node in enumerate(walks.nodes)
            if counts[m]
        },
    }
