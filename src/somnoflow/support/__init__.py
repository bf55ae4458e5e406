"""What the science stands on: array types, compilation, registries and subprocesses."""
