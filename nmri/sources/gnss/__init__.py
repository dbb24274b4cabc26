"""Sources of GNSS files: folders, buckets and data centers."""
