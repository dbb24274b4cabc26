"""Prefect flows: which steps, in which order, over which stations."""
