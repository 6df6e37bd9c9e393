"""The remap of many separate 1D columns, each with edges of its own."""

from isomass.remapping.columns.driver import remap_columns

__all__ = ["remap_columns"]
