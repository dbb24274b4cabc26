"""Releases and their catalog: writing, checking, keeping and reading them."""
