"""What the update of `slat` needs round it to run on ranges. No board's image holds any of it."""
