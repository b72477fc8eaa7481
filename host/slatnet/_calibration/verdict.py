"""Which parts of a calibration have earned their place on the readings that were left out."""

from typing import Any, NamedTuple

import numpy as np

from slatnet._calibration.left_out import Trial
from slatnet._calibration.samples import Samples
from slatnet._calibration.walks import Walks
from slatnet._model.ids import listed

NOTHING, PATH_LOSS, MAP = "uncalibrated", "path_loss", "map"
UNCORRELATED = "without_correlation"  # path loss, with the correlation left for the motes to learn

_WORTH_IT = 0.99  # of the squared residual that path loss leaves
_SPOILT = 1.25  # the same, for one mote; chance takes a sound one to about 1.15
_BETTER = 0.98  # of the tag's error
_STRAY = 3.5  # deviations, past which a residual counts no more


class Verdict(NamedTuple):
    helped: set[int]  # the motes whose map is kept
    written: str  # the model
    account: dict[str, Any]


def judged(trial: Trial, samples: Samples, walks: Walks) -> Verdict:
    """Thousands of readings judge a map better than a few tracks, which can only overrule them plainly."""
    squares = {model: trial.squares(model) for model in (PATH_LOSS, MAP)}
    tried = np.isfinite(squares[MAP])
    most = _STRAY**2 * np.mean(squares[PATH_LOSS][tried])
    plain, mapped = (
        np.bincount(samples.receiver[tried], np.minimum(each[tried], most), samples.motes)
        for each in squares.values()
    )
    helps = mapped.sum() < _WORTH_IT * plain.sum()
    tracks = trial.tracked([NOTHING, PATH_LOSS, MAP] if helps else [NOTHING, PATH_LOSS])
    if MAP in tracks and tracks[MAP].plainly_worse_than(tracks[PATH_LOSS]):
        helps = False

    written = MAP if helps else PATH_LOSS
    if not helps and tracks and tracks[PATH_LOSS].error_m > tracks[NOTHING].error_m:
        # The correlation sets how little a reading counts, and depends on how the tag was carried.
        tracks |= trial.tracked([UNCORRELATED])
        if UNCORRELATED in tracks and tracks[UNCORRELATED].error_m < _BETTER * tracks[PATH_LOSS].error_m:
            written = UNCORRELATED

    note = walks.remarks.note
    spoilt = mapped > _SPOILT * plain
    if helps and spoilt.any():
        names = listed([walks.nodes[mote].id for mote in np.flatnonzero(spoilt)], 4)
        note(f"no map for {names}, whose readings it predicts worse: was something moved between the walks?")
    if tracks and tracks[written].plainly_worse_than(tracks[NOTHING]):
        note("on what was left out, the motes did better uncalibrated: check the truth, or walk further")

    account: dict[str, Any] = {"parts": "walks" if trial.whole_walks else "stretches"}
    for model, track in tracks.items():
        account[model] = {
            "slots": track.slots,
            "track_error_m": round(track.error_m, 2),
            "track_coverage95": round(track.coverage95, 2),
        }
    for model, total in ((PATH_LOSS, plain), (MAP, mapped)):
        account.setdefault(model, {})["residual_db"] = round(float(np.sqrt(total.sum() / tried.sum())), 2)
    return Verdict(set(np.flatnonzero(helps & ~spoilt).tolist()), written, account)
