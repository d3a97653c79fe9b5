"""Write tables that open safely in a spreadsheet."""

import pandas as pd

from bayesgrad.io._files import PathLike, replacing


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table with its index as the first columns, and every digit of its numbers."""
    flat = table.reset_index()
    for name in flat.select_dtypes(exclude="number"):
        flat[name] = flat[name].map(_as_text)
    flat = flat.rename(columns=_as_text)
    text = flat.to_csv(index=False, lineterminator="\n")
    with replacing(path) as scratch:
        # Excel needs the mark to recognise UTF-8; other programs do better without it.
        scratch.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
