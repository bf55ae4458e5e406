"""Words: the plain form in which labels are compared, and counts in messages."""

import re
import unicodedata


def words_of(text: str) -> str:
    """The text in lower case, without accents, and with punctuation as single spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", " ", bare).strip()


def counted(count: int, singular: str, plural: str) -> str:
    """The count, and the words that fit it.

    >>> counted(1, "file was", "files were")
    '1 file was'
    """
    return f"{count} {singular if count == 1 else plural}"
