"""An estimate as JSON, for standard output and MQTT alike."""

from typing import Any

from slatnet._records import Estimate


def track_fields(estimate: Estimate) -> dict[str, Any]:
    """The columns of track.csv, rounded as they are there."""
    return {
        "time": round(estimate.time_s, 6),
        "id": estimate.id,
        "x": round(estimate.x_m, 4),
        "y": round(estimate.y_m, 4),
        "var_x": float(f"{estimate.var_x:.6g}"),
        "cov_xy": float(f"{estimate.cov_xy:.6g}"),
        "var_y": float(f"{estimate.var_y:.6g}"),
        "head": estimate.head,
    }
