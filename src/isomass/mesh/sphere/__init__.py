"""Cells on the unit sphere. Inside the library their points are unit vectors."""
