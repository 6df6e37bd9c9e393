"""Fields on the points of a mesh, as a shell round the remap of cells."""
