"""The archive, the releases and their catalog, in a folder or a bucket."""
