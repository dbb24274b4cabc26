"""Prefect tasks: one step for a batch of stations. A task costs more than a station-day."""
