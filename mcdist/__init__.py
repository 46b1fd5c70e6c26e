"""Monte Carlo integration and uncertainty quantification on Dask."""
