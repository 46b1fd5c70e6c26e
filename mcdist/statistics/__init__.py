"""Summaries that merge, and intervals."""
