"""Prefect flows: which steps, in which order, over which stations."""

from nmri.tasks.login import hide_login

# In a deployed run's process, this is the first code of ours to run.
hide_login()
