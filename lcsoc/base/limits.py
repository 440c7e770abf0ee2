"""Limits on size, far above real use. They are checked before anything is allocated."""

from lcsoc.base.errors import InputError

MAX_DIMENSION = 20_000_000
MAX_ENTRIES = 400_000_000


def check_dimension(name: str, size: int) -> None:
    """Refuse more variables, rows or steps than the limit."""
    if size > MAX_DIMENSION:
        raise InputError(f"{name} is too large: {size:,} is past the limit of {MAX_DIMENSION:,}.")


def check_entries(name: str, count: int) -> None:
    """Refuse more stored numbers than the limit."""
    if count > MAX_ENTRIES:
        raise InputError(f"{name} is too large: it needs {count:,} numbers, and the limit is {MAX_ENTRIES:,}.")
