"""Type-check the mote's code against the stubs of each MicroPython port, installing them if missing."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VERSION = "1.29.*"

# Each port is checked without the drivers for radios that it does not have.
ABSENT = {"esp32": "radios/ubluepy", "nrf": "radios/(espnow|bluetooth)"}


def install(port: str) -> Path:
    stubs = ROOT / ".stubs" / port
    if not (stubs / "stdlib").is_dir() or not (stubs / "machine.pyi").is_file():
        package = f"micropython-{port}-stubs=={VERSION}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade"]
        subprocess.run([*pip, "--target", stubs, package], check=True)
    return stubs


def check(port: str) -> int:
    stubs = install(port)
    config = stubs / "mypy.ini"
    config.write_text(
        f"""[mypy]
strict = True
custom_typeshed_dir = {stubs}
mypy_path = {stubs}
no_site_packages = True
follow_imports = silent
follow_imports_for_stubs = True
cache_dir = {ROOT / ".mypy_cache" / port}
exclude = {ABSENT[port]}
"""
    )
    print(f"{port}: ", end="", flush=True)
    mypy = [sys.executable, "-m", "mypy", "--config-file", str(config), "shared", "firmware"]
    return subprocess.run(mypy, cwd=ROOT, check=False).returncode


if __name__ == "__main__":
    sys.exit(max(check(port) for port in ABSENT))
