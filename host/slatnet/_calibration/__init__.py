"""Fitting the radio model to a recording."""
