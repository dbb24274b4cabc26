"""From a station's daily MP1rms and weather to NMRI: pure functions on arrays."""
