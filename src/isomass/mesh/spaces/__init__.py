"""The spaces in which meshes lie: `base` has the interface, and `flat` Cartesian space."""
