"""Where older pickles look for their classes.

A pickle names the module of each class that it holds. These modules have moved, so their old names are
registered as aliases when the package is imported.
"""

import sys

from .data.time_varying import histories
from .results import bootstrap, curve_bootstrap, posterior

_MOVED = {
    "fitters.bootstrap": bootstrap,
    "fitters.curve_bootstrap": curve_bootstrap,
    "fitters.posterior": posterior,
    "data.histories": histories,
}
sys.modules.update({f"{__package__}.{name}": module for name, module in _MOVED.items()})
