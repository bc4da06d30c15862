"""Step-stress tests."""

from cr_estimators import StepStressFitter, StepStressMixtureFitter

from ..registry import Refusal, case
from ..tables import entered, inspected, lives, masked, mixed_lives, withdrawn

ONE, TWO = (0.45,), (0.35, 0.55)


def stepped(changes, **kwargs):
    return lambda terms: StepStressFitter(change_times=[t * terms.unit for t in changes], **kwargs)


def tied(terms, **kwargs):
    return stepped(TWO, stresses={"volts": [10.0, 20.0, 40.0]}, acceleration="power", **kwargs)(terms)


def steps(changes, **kinds):
    return lives(300, steps=changes, end=0.7, **kinds)


case("steps, free", stepped(ONE, copula="clayton", tau=0.3), withdrawn(masked(steps(ONE))))
case("steps, common factor", stepped(TWO, factor="common"), entered(steps(TWO)))
case("steps, intervals", stepped(ONE, marginals="exponential"), inspected(steps(ONE), 0.1))
case("steps, covariate", stepped(ONE), steps(ONE, z=float))
case("steps, tied", tied, steps(TWO), rows={"volts": [8.0, 15.0]}, tags=("stresses",))
case(
    "steps, use stress",
    lambda terms: tied(terms, use_stress={"volts": 8.0}),
    steps(TWO),
    tags=("stresses",),
    focus=("predict_median",),
)
case(
    "steps, interaction",
    lambda terms: stepped(TWO, stresses=[1.0, 2.0, 3.0], formula="stress * z")(terms),
    steps(TWO, z=float),
    tags=("stresses", "no single law"),
    refusals={"acceleration_factor_": Refusal("it depends on z", "z", (AttributeError, ValueError))},
    focus=("acceleration_factor_",),
)
case("mixture, known weight", lambda terms: StepStressMixtureFitter(0.5 * terms.unit, 0.4), mixed_lives())
case("mixture, free weight", lambda terms: StepStressMixtureFitter(0.5 * terms.unit), mixed_lives())
case(
    "mixture, covariate",
    lambda terms: StepStressMixtureFitter(0.5 * terms.unit, 0.4),
    mixed_lives().assign(z=[0.0, 1.0] * 200),
    by_default_without=("sample_posterior*",),
)
