"""How much memory a run may use."""

import psutil


def default_limit() -> int:
    """What the machine has free, in bytes."""
    return int(psutil.virtual_memory().available)
