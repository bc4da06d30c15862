import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from cr_estimators import datasets

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Read a file that may not ship, from the folder that CR_REFERENCE_DIR names."""

    def read(name):
        path = Path(os.environ.get("CR_REFERENCE_DIR", "unset"), f"{name}.csv")
        if not path.exists():
            pytest.skip(f"{name}.csv is not under CR_REFERENCE_DIR")
        return pd.read_csv(path)

    return read


@pytest.fixture
def electrodes():
    return datasets.load_electrodes()


@pytest.fixture
def mice():
    return datasets.load_mice_progressive()


@pytest.fixture
def solar():
    return datasets.load_solar_lighting()
