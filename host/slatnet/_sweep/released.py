"""The keys under which earlier releases filed their runs, so that a sweep begun with one can be finished."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from slatnet._sweep.jobs import Job, run_key
from slatnet._sweep.journal import Journal


class _Release(NamedTuple):
    version: str
    code: str  # the digest of its source
    keys: dict[str, Any]  # every key that its scenarios had


def _all(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), True)


_KEYS_0_1_0 = _all(
    "format filter params tag_height_m slot_s lost_slots neighbours election doze_slots frames_per_slot"
    " motes field_m layout placement_sd_m mote_height_m survey_slots slots tags motion speed_mps"
    " hold_slots motion_params measure unknown loss gateway channel"
) | {
    "radio": _all(
        "p0_dbm tag_p0_dbm exponent sigma_db offset_sd_db correlation tag_floor_dbm link_floor_dbm"
        " offsets_db range_sd_m tag_range_m link_range_m"
    ),
    "nodes": {"__all__": _all("id x y z")},
    "air": _all("packets step_db shadow_s fades fade_db impossible link_jitter_db"),
    "faults": _all("bursts burst_s airtime_ms duplicates late late_s drift_ppm kill_head_every strangers"),
    "events": {"__all__": _all("slot do mote share by_m")},
    "energy": _all(
        "battery_j send_nj_per_bit amplifier_pj_per_bit_m3 receive_nj_per_bit sense_nj_per_bit"
        " likelihood_nj listen_mw"
    ),
}

_KEYS_0_2_0 = (
    _KEYS_0_1_0
    | _all("outline wired places depth_m transport")
    | {
        "radio": _KEYS_0_1_0["radio"]
        | _all("link_sigma_db link_correlation fitted range_scale range_offsets_m"),
        "map": _all("share ellipse_scale")
        | {"motes": {"__all__": _all("x_m y_m west_m south_m cell_m shadow_db known_percent")}},
        "nodes": {"__all__": _all("id x y z floor")},
        "air": _KEYS_0_1_0["air"]
        | _all("shadowing shadowing_m multipath mirror room_m walls floor_db wall_db"),
        "ranging": _all("offset_m offset_sd_m noise_per_m blocked blocked_m missed in_turn"),
    }
)

# The newest first. Release 0.2.0 called itself 0.1.0, but a run's key never held the version.
_RELEASES = (
    _Release("0.2.0", "d9d18357365bcf436b501ee4d30f949633cb93f4d7534c12c1a5b009c39d7b28", _KEYS_0_2_0),
    _Release("0.1.0", "ecaa2e2cda92eefe79c6b1bf13b0098662f44207a4a649e36e254756fa4a731c", _KEYS_0_1_0),
)


def adopt(journal: Journal, jobs: Iterable[Job]) -> Counter[str]:
    """Count as finished, in memory, the jobs that only a release has done. Returns how many, by version."""
    finished, adopted = journal.finished, Counter[str]()
    for job in jobs if finished else ():
        for release in _RELEASES:
            if job.key not in finished and (key := _key(release, job)) in finished:
                finished[job.key] = finished[key]
                adopted[release.version] += 1
    return adopted


def _key(release: _Release, job: Job) -> str:
    """Empty for a run that the release could not have done, because it sets a newer key."""
    scenario = job.scenario
    if scenario.model_dump(exclude_defaults=True) != scenario.model_dump(
        exclude_defaults=True, include=release.keys
    ):
        return ""
    return run_key(release.code, job.seed, scenario.model_dump_json(include=release.keys))
