"""Fast paths for moving meshes. Each gives the general path's answer to round-off, or none."""
