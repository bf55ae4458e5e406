"""Counts in messages, with the grammar that goes with them."""


def counted(count: int, singular: str, plural: str) -> str:
    """The count, and the words that fit it.

    >>> counted(1, "file was", "files were")
    '1 file was'
    """
    return f"{count} {singular if count == 1 else plural}"
