"""Sources of the ground's elevation."""
