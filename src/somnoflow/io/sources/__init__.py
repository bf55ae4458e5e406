"""Where files come from: folders, buckets, archives and downloads. Start at `source`."""
