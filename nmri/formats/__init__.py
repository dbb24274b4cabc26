"""Bytes to arrays: RINEX observations and orbits, teqc reports, and tables."""
