"""What serves the commands that work on a user's files, without a store."""
