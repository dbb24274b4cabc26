"""The archive, which holds all that was measured or fetched, and how it is changed."""
