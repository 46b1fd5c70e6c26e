"""The mathematics: which chunks to evaluate, and what their merged summaries mean."""
