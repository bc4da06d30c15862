"""Where pickles of format 1 look for their classes.

A pickle names the module of each class that it holds. These modules have moved, so their old names are
registered as aliases when the package is imported.
"""

import sys

from .results import bootstrap, curve_bootstrap, posterior

for _module in (bootstrap, curve_bootstrap, posterior):
    sys.modules[_module.__name__.replace(".results.", ".fitters.")] = _module
