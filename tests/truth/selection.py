"""The cells that run. By default it is a part, which is chosen by a hash of their names."""

import hashlib
import importlib
import os
import pkgutil

from . import cells
from .registry import CELLS, is_among

for module in pkgutil.iter_modules(cells.__path__, f"{cells.__name__}."):
    importlib.import_module(module.name)


def chance(name):
    """Return a number in [0, 1) that depends on this name alone."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6]) / 2**48


#: These refit a slow model a thousand times, and together take as long as all the others.
LONG = [f"Wald against the bootstrap / * / {name} / *" for name in ("mixture", "Cox", "copula-graphic")]
EXTENT = os.environ.get("CR_TRUTH", "part")
RULES = {
    "part": lambda name: chance(name) < CELLS[name].share,
    "full": lambda name: not is_among(name, LONG),
    "long": lambda name: True,
}
SELECTED = list(filter(RULES[EXTENT], CELLS))
