import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from cr_estimators import datasets

matplotlib.use("Agg")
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


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """ArviZ stamps a file in the user's cache on import, and parallel workers would race for it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
