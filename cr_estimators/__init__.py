__version__ = "0.1.0"
from .fitters.competing_risks import *
from .fitters.step_stress import *
from .censoring import *
from .stress import *
