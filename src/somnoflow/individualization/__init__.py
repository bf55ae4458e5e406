"""Choosing, for one person, the other people to learn from (Goldammer et al., II.D)."""
