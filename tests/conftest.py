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


# While one worker compiles the remap's kernels for advection, the other has work that needs none of
# them, and later finds them in the cache. The other groups follow, and are short.
FIRST = ["advection", "wasserstein", "interaction", "files", "remap", "mpi", "cli"]
REMAP = ("mesh", "overlap", "limiters", "remapping", "sphere", "zones")


def group_of(item):
    return "remap" if item.path.parent.name in REMAP else item.path.parent.name


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each folder to one worker, and the remap's own to the same, to compile kernels once."""
    items.sort(key=lambda item: [*FIRST, group_of(item)].index(group_of(item)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
