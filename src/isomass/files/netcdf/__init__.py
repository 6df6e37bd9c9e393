"""netCDF files: Exodus, UGRID and CF."""
