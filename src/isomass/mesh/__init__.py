"""Meshes: their constructors, topology, volumes and moments."""

from isomass.mesh.mesh import Mesh, boundary_faces, cells_of, geometry_of

__all__ = ["Mesh", "boundary_faces", "cells_of", "geometry_of"]
