"""The stage that turns the archive into flags, segments, NMRI, snow and soil."""
