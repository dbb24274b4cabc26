"""Feeds of weather, snow and NDVI."""
