"""Units of work: load, compute, save. Each takes a small job of URLs and keys, never arrays."""
