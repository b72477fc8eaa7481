"""Scores `slat` beside two plain methods, on recordings and on generated scenes. See docs/scoreboard.md."""
