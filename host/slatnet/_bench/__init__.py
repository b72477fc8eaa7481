"""Measurements of speed: on real MicroPython, on emulated processors and on this computer."""
