"""A calibration as a few lines for a person."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from slatnet._calibration.verdict import MAP, NOTHING, PATH_LOSS, UNCORRELATED
from slatnet._files.output.page import metres, percent
from slatnet._files.output.terminal import Line, aligned, counted, remarks
from slatnet._model.ids import quoted

_MOST_LISTED = 16
_MODELS = {
    NOTHING: "uncalibrated",
    PATH_LOSS: "path loss",
    UNCORRELATED: "no correlation",
    MAP: "with the map",
}
_CONSTANTS = {
    "tag_p0_dbm": ("Tag at 1 m", "{:.1f} dBm"),
    "p0_dbm": ("Mote at 1 m", "{:.1f} dBm"),
    "exponent": ("Exponent", "{:.2f}"),
    "slab_db": ("Slab", "{:.1f} dB from one floor to the next"),
    "sigma_db": ("Noise", "{:.1f} dB"),
    "range_sd_m": ("Noise", "{:.2f} m"),
    "range_scale": ("Scale", "{:.3f} m read for each metre"),
    "correlation": ("Correlation", "{:.2f} from one slot to the next"),
    "link_sigma_db": ("Link noise", "{:.1f} dB"),
    "link_correlation": ("Link correlation", "{:.2f} between the two directions"),
    "tag_floor_dbm": ("Tag floor", "{:g} dBm"),
    "link_floor_dbm": ("Link floor", "{:g} dBm"),
}


def calibration_text(result: Mapping[str, Any], out: Path) -> str:
    written = ("Written", f"{out}, for replay --radio and flash --radio")
    fit = result["fit"]
    gain = _gain(fit, result.get("picture")) if "left_out" in fit else ()
    return aligned(
        [*_model(result["radio"] | result["params"]), *_account(fit), *gain, *remarks(result), written]
    )


def _gain(fit: Mapping[str, Any], picture: str | None) -> Iterator[Line]:
    trial, walked = fit["left_out"], fit["walked"]
    unlinked = ", by motes that have no links to learn from" if fit["links"] else ""
    yield "Left out", f"{trial['parts']} in turn, each scored with a calibration from the rest{unlinked}:"
    for model, label in _MODELS.items():
        scores, parts = trial.get(model, {}), []
        if "track_error_m" in scores:
            inside = percent(scores["track_coverage95"])
            parts.append(f"tag {metres(scores['track_error_m'])} off, {inside} inside the ellipse")
        if "residual_db" in scores:
            parts.append(f"readings {scores['residual_db']:.1f} dB off")
        if parts:
            yield f"  {label}", "; ".join(parts)
    if kept := fit.get("map"):
        yield "Map", f"for {counted(kept['motes'], 'mote')}, in at most {kept['most_bytes']:,} bytes on each"
    else:
        yield "Map", "left out, since it did not help"
    share = f"{percent(walked['share'])} of the site, to within {walked['within_m']:g} m"
    gap = "; the furthest spot is ({:.1f}, {:.1f})".format(*walked["furthest_m"]) * (walked["share"] < 1)
    if gap and "furthest_floor" in walked:
        gap += f" on {quoted(walked['furthest_floor'])}"
    yield "Walked", share + gap
    if picture:
        yield "Picture", picture


def _model(radio: Mapping[str, Any]) -> Iterator[Line]:
    for name, (label, form) in _CONSTANTS.items():
        if name in radio:
            yield label, form.format(radio[name])
    for name, form in (("offsets_db", "{:+.1f} dB ({})"), ("range_offsets_m", "{:+.2f} m ({})")):
        if offsets := radio.get(name):
            ends = min(offsets, key=offsets.get), max(offsets, key=offsets.get)
            yield "Offsets", "from " + " to ".join(form.format(offsets[end], quoted(end)) for end in ends)


def _account(fit: Mapping[str, Any]) -> Iterator[Line]:
    near_m, far_m = fit["distances_m"]
    data = f"{counted(fit['tag_readings'], 'tag reading')} {'with' if fit['truth'] else 'without'} truth"
    yield "Fitted to", f"{data} and {counted(fit['links'], 'link')}, at {near_m:g} to {far_m:g} m"
    residual = f"{fit['residual_db']:.1f} dB" if "residual_db" in fit else f"{fit['residual_m']:.2f} m"
    outliers = counted(fit["outliers"], "outlier")
    yield (
        "Fit",
        f"explains {percent(fit['explained'])} of the variance, leaving {residual}; {outliers} set aside",
    )
    for suspect in fit["suspects"][:_MOST_LISTED]:
        yield "Looks wrong", f"{quoted(suspect['id'])}: {suspect['detail']}"
    if len(fit["suspects"]) > _MOST_LISTED:
        yield "Looks wrong", f"{len(fit['suspects']) - _MOST_LISTED} more, listed in the file"
    if not fit["suspects"]:
        yield "Motes", "none looks wrong"
