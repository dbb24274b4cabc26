"""The steps of a run as plain functions, which the flows order and the tasks spread out."""
