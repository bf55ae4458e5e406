"""The models that stage sleep: their algorithms, and trained ones as files."""
