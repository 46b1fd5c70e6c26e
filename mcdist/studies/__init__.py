"""Grids of estimates, and their Zarr store."""
