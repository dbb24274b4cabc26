"""Simulated stations with a known truth. Everything written here is labelled as simulated."""
