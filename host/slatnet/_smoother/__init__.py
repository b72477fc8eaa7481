"""The best track in hindsight, for `replay --smooth`. docs/smoothing.md has the method."""
