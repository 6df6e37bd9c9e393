import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import isomass as im

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# Hypothesis also draws the constants of whichever modules are loaded, which differs between runs.
providers.is_local_module_file = lambda path: False


@pytest.fixture(autouse=True)
def default_threads():
    yield
    im.set_threads(None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each folder to one worker, and the remap's own to the same, to compile kernels once."""
    for item in items:
        folder = item.path.parent.name
        shared = folder in ("mesh", "overlap", "limiters", "remapping", "sphere", "zones")
        item.add_marker(pytest.mark.xdist_group("remap" if shared else folder))
