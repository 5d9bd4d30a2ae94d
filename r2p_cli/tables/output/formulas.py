"""Keep a spreadsheet from running text in a CSV file. Plain Python, since reports use it too."""

_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def inert(text: str) -> str:
    """A spreadsheet set to split on semicolons ignores our quotes and starts a cell at each one."""
    parts = text.split(";")
    return ";".join(f"'{own}" if own.lstrip(' "').startswith(_STARTS) else own for own in parts)
