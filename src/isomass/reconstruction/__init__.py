"""The source's side of a remap: a polynomial and bounds in each donor."""
