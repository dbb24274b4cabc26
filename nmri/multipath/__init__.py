"""Daily code multipath from observations and orbits: pure functions on arrays."""
