"""Integer kernels, filters, frames and the election: no I/O, no clock, no floats. Private to slatnet."""
