"""The mote: a state machine fed frames and time, and its drivers. Private to slatnet."""
