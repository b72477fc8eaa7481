"""`slatnet calibrate` on a walk, in a process of its own so that tracking keeps its pace."""

import json
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from slatnet._model.errors import InputError
from slatnet._monitor.source import Network


class Calibrating:
    """`result` is None until the work has ended, and then has a `radio` file or an `error`."""

    def __init__(self, folder: Path, network: Network) -> None:
        self.result: dict[str, Any] | None = None
        self._radio = folder / "radio.toml"
        self._has_trial = not network.ranges
        kept = network.options.model_dump(include={"slot_s", "tag_height_m"}, exclude_defaults=True)
        self._walk = [f"--{name}={folder / name}.csv" for name in ("nodes", "log", "truth")]
        self._walk += [f"--set={key}={value}" for key, value in kept.items()]
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        threading.Thread(target=self._work, name="calibrate", daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._process:
                self._process.terminate()

    def _work(self) -> None:
        try:
            summary = self._run("calibrate", f"--out={self._radio}")
            fit = summary["fit"]
            before, after = self._scores(fit)
        except (InputError, OSError) as error:
            self.result = {"error": str(error)}
            return
        self.result = {
            "radio": str(self._radio),
            "before_m": before.get("track_error_m"),
            "after_m": after.get("track_error_m"),
            "left_out": self._has_trial,
            "mapped": "map" in fit,
            "notes": [*summary["notes"], *(f"{each['id']}: {each['detail']}" for each in fit["suspects"])],
        }

    def _scores(self, fit: Mapping[str, Any]) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """Without and with the calibration. Where `calibrate` holds no trial, the walk itself is replayed."""
        if self._has_trial:
            trial = fit.get("left_out", {})  # unless the walk is too short
            return trial.get("uncalibrated", {}), trial.get("map" if "map" in fit else "path_loss", {})
        replay = ["replay", "--set=wired=true", f"--out={self._radio.with_name('replay')}"]
        return self._run(*replay), self._run(*replay, f"--radio={self._radio}")

    def _run(self, *arguments: str) -> dict[str, Any]:
        command = [sys.executable, "-m", "slatnet", *arguments, *self._walk, "--json"]
        with self._lock:
            if self._stopped:
                raise InputError("stopped")
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
        printed, complaint = self._process.communicate()
        if self._process.returncode:
            raise InputError(complaint.decode(errors="replace").strip().rpartition("\n")[2] or "stopped")
        return dict(json.loads(printed))
