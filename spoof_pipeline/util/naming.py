"""A symbol as the name of a file or folder, and a count with its noun."""

import string

_PLAIN = frozenset(string.ascii_uppercase + string.digits + "-_")
_DEVICES = frozenset(
    ["CON", "PRN", "AUX", "NUL", "NULL", *(f"{port}{n}" for port in ("COM", "LPT") for n in range(10))]
)
MAX_SYMBOL_BYTES = 64  # escaped, that stays under the 255 bytes of a file name


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def folder_name(symbol: str) -> str:
    """A name that is safe on any file system, and that `urllib.parse.unquote` turns back into the symbol.

    Lower-case letters are escaped too, since some file systems take `abc` and `ABC` for one folder. So is the
    first letter of a name that Windows keeps for a device, or that DuckDB reads as no value.
    """
    reserved = symbol in _DEVICES or symbol.startswith("__HIVE")
    return "".join(
        chr(byte) if chr(byte) in _PLAIN and not (reserved and place == 0) else f"%{byte:02X}"
        for place, byte in enumerate(symbol.encode())
    )
