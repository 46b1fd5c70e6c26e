"""Convergence tables, plots and the report."""
