"""Meshes and remappers as plain arrays, in files and in pickles. docs/stored.md has the format."""

from isomass.stored.loading import load

__all__ = ["load"]
