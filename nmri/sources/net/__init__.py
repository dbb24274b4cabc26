"""Calling services: HTTP, accounts, tokens and the rate limiter."""
