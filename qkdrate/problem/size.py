"""The limit on any one array or product. Work is counted, so every machine refuses alike."""

from qkdrate.errors import InputError

MAX_STORED = 20_000_000
MAX_PRODUCTS = 30_000_000_000
#: A step of Python, or one of 400-bit arithmetic, takes as long as this many products.
STEP = 15_000


def check_size(what: str, entries: float = 0, products: float = 0) -> None:
    """Refuse something whose size is known before it is built."""
    if entries > MAX_STORED:
        need = f"{entries:.2g} matrix entries, and the limit is {MAX_STORED:.0e}"
    elif products > MAX_PRODUCTS:
        need = f"{products:.2g} operations, and the limit is {MAX_PRODUCTS:.0e}"
    else:
        return
    raise InputError(f"{what} would take {need}. Use smaller systems or fewer operators.")
