"""The `nmri` command. Each command imports what it needs, so that quick ones start quickly."""
