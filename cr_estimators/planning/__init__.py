"""Planning a life test: the precision that a plan will give, and the plan that gives the most."""

from .constant import constant_stress
from .evaluation import evaluate
from .removals import progressive
from .result import PlannedTest
from .steps import step_stress

__all__ = ["PlannedTest", "constant_stress", "evaluate", "progressive", "step_stress"]
