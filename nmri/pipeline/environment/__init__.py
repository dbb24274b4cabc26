"""The stage that brings weather, snow and NDVI into the archive."""
