"""The spaces in which meshes lie: `base` has the interface, and the others one space each."""
