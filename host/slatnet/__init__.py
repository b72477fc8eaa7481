"""Track a radio tag and survey the motes that hear it."""

from typing import TYPE_CHECKING, Any

from slatnet._errors import InputError

if TYPE_CHECKING:
    from slatnet._api import calibrate, emulate, replay

__version__ = "0.1.0"
__all__ = ["InputError", "__version__", "calibrate", "emulate", "replay"]


def __getattr__(name: str) -> Any:
    """Put off importing NumPy until it is wanted, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'slatnet' has no attribute {name!r}")
    from slatnet import _api

    return getattr(_api, name)
