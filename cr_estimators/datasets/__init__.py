"""Published data sets, as DataFrames.

In each, ``cause`` is 0 or ``"censored"`` for a unit that did not fail, ``removals`` counts the units
withdrawn at that time, and ``count`` is a frequency weight.
"""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

__all__ = [
    "load_electrodes",
    "load_ghl_example",
    "load_gie_example",
    "load_mice",
    "load_mice_progressive",
    "load_solar_lighting",
]


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def load_mice() -> pd.DataFrame:
    """Load the days to death of 128 irradiated male mice.

    Returns
    -------
    DataFrame
        ``time`` in days; ``cause``, 1 for thymic lymphoma and 2 for other causes; ``stress``, 1 for a
        conventional laboratory and 2 for a germ-free one.

    See Also
    --------
    load_mice_progressive : A censored sample of the same mice.

    References
    ----------
    Hoel (1972), Biometrics 28, 475-488, as printed by Soliman, Farghal and Abd-Elmougod (2021), Applied
    Mathematics & Information Sciences 15(6), Table 1.

    Examples
    --------
    >>> load_mice().shape
    (128, 3)
    """
    return _read("mice")


def load_mice_progressive() -> pd.DataFrame:
    """Load a Type-I progressive hybrid sample of the mice.

    Returns
    -------
    DataFrame
        ``time`` as sqrt(days / 200); ``cause`` and ``stress`` as in `load_mice`; ``removals``; ``count``.

    See Also
    --------
    load_mice : The complete data.

    References
    ----------
    Soliman, Farghal and Abd-Elmougod (2021), Table 2, from Hoel (1972).

    Examples
    --------
    >>> load_mice_progressive().shape
    (74, 5)
    """
    return _read("mice_progressive")


def load_electrodes() -> pd.DataFrame:
    """Load a voltage endurance test of 58 electrodes.

    Returns
    -------
    DataFrame
        ``time`` in hours; ``cause``, ``"E"`` for an early processing defect, ``"D"`` for degradation of
        the insulation, or ``"censored"``.

    See Also
    --------
    load_mice : Two causes, with a covariate.

    References
    ----------
    Doganaksoy, Hahn and Meeker (2002), Quality Progress 35, 47-52, as printed by Ahmad, Aboshady and
    Mansour (2024), Mathematics 12, 1763, Table 5.

    Examples
    --------
    >>> load_electrodes().shape
    (58, 2)
    """
    return _read("electrodes")


def load_solar_lighting() -> pd.DataFrame:
    """Load a step-stress test of 35 solar lighting devices: 293 K until time 5, then 353 K until 6.

    Returns
    -------
    DataFrame
        ``time`` in hundreds of hours; ``cause``, 1 or 2.

    See Also
    --------
    cr_estimators.StepStressFitter : Fits such a test.

    References
    ----------
    Han and Kundu (2015), IEEE Transactions on Reliability 64(1), from a secondary transcription.

    Examples
    --------
    >>> load_solar_lighting().shape
    (35, 2)
    """
    return _read("solar_lighting")


def load_gie_example() -> pd.DataFrame:
    """Load a simulated Type-I progressive hybrid test with GIE margins.

    Returns
    -------
    DataFrame
        ``time``, ``cause``, ``removals``, ``stress`` in kelvin and ``count``.

    See Also
    --------
    load_ghl_example : Another simulated accelerated test.

    References
    ----------
    Soliman, Farghal and Abd-Elmougod (2021), Table 4.

    Examples
    --------
    >>> load_gie_example().shape
    (79, 5)
    """
    return _read("gie_example")


def load_ghl_example() -> pd.DataFrame:
    """Load a simulated progressive Type-II test with GHL margins.

    The paper prints 44 removals for 30 failures, so the removals here are a reconstruction.

    Returns
    -------
    DataFrame
        ``time``, ``cause``, ``removals``, ``stress`` in kelvin and ``count``.

    See Also
    --------
    load_gie_example : Another simulated accelerated test.

    References
    ----------
    Al-Essa, Soliman, Abd-Elmougod and Alshanbari (2023), "Copula approach for dependent competing risks
    of generalized half-logistic distributions under accelerated censoring data", Table 5.

    Examples
    --------
    >>> load_ghl_example().shape
    (60, 5)
    """
    return _read("ghl_example")
