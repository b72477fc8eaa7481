"""Track a radio tag and survey the motes that hear it."""

__version__ = "0.1.0"
