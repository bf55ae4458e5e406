"""Algorithms that learn stages from arrays of features. They know no files or recordings."""
