import os

# One BLAS thread for each test process is faster than two processes contending for both cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every optional solver, so a skip there is a fault.

    The ipopt executable would replace the bridge, so CI has a run of its own with it.
    """
    report = yield
    is_run_apart = "no ipopt on the PATH" in str(report.longrepr)
    if report.skipped and os.environ.get("FRACOPT_NO_SKIPS") and not is_run_apart:
        report.outcome, report.longrepr = (
            "failed",
            f"skipped, but CI requires it: {report.longrepr}",
        )
    return report


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
