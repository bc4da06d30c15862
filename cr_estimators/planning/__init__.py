"""Planning a life test: demonstrations, the precision that a plan will give, and the best plan."""

from .constant import constant_stress
from .demonstrations import Demonstration, demonstration
from .evaluation import evaluate
from .removals import progressive
from .result import PlannedTest
from .searches.change_times import step_stress

__all__ = [
    "Demonstration",
    "PlannedTest",
    "constant_stress",
    "demonstration",
    "evaluate",
    "progressive",
    "step_stress",
]
