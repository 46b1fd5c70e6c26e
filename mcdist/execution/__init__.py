"""Chunks -> Dask: packing, rounds, progress and clusters. No statistics."""
