"""Pieces on the sphere: polygons are clipped by polygons, and sliced by meridians and parallels."""
