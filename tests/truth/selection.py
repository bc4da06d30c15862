"""The cells that run: all with ``CR_TRUTH=full``, and otherwise a part chosen by a hash of their names."""

import hashlib
import importlib
import os
import pkgutil

from . import cells
from .registry import CELLS

for module in pkgutil.iter_modules(cells.__path__, f"{cells.__name__}."):
    importlib.import_module(module.name)


def chance(name):
    """Return a number in [0, 1) that depends on this name alone."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6]) / 2**48


FULL = os.environ.get("CR_TRUTH") == "full"
SELECTED = [name for name, cell in CELLS.items() if FULL or chance(name) < cell.share]
