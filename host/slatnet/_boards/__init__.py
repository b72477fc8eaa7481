"""Boards on a serial port: flashing, testing in the loop, the gateway and the virtual board."""
