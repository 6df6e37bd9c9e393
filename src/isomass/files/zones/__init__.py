"""Zones with a table of attributes: GeoJSON, GeoPackage, shapefiles and CSV."""
