"""From the numbers that files give, in degrees or in space, to meshes on the sphere."""
