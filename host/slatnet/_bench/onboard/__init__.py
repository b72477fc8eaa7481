"""What the benchmark runs inside MicroPython. It imports nothing but slatcore, and CPython runs it too."""
