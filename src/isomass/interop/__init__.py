"""Users' objects and whole datasets: a shell round the remap of arrays."""
