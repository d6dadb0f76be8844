"""Saved results: their netCDF files, their format versions, and the folders that hold them."""
