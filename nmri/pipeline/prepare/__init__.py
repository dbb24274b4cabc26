"""The first stage: which sources, stations and dates a run is about."""
