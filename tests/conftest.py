import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import m5c

SHARED = Path(os.environ.get("M5C_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")

os.environ["MPLBACKEND"] = "Agg"
os.environ["M5C_PROGRESS"] = "0"
# OpenMP threads spin while they wait, which is ruinous when tests run side by side.
os.environ["OMP_NUM_THREADS"] = "1"
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def needed(present, what):
    """Skip without something optional, except in CI, which must have it."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def shared():
    needed((SHARED / "cdc_diabetes.csv.gz").exists(), "the test data in M5C_TEST_DATA (see docs/data.md)")
    return SHARED


@pytest.fixture
def cdc(shared, monkeypatch):
    monkeypatch.setenv("M5C_DATA_DIR", str(shared))
    return m5c.datasets.load("cdc")


@pytest.fixture(autouse=True)
def no_download(tmp_path_factory, monkeypatch):
    """A data folder whose CDC file is not the real one, so no test, or its children, ever tries the network."""
    folder = tmp_path_factory.getbasetemp() / "no-cdc"
    folder.mkdir(exist_ok=True)
    (folder / "cdc_diabetes.csv").touch()
    monkeypatch.setenv("M5C_DATA_DIR", str(folder))


@pytest.fixture(scope="session")
def nhefs():
    return m5c.datasets.load("nhefs")


@pytest.fixture
def page():
    """A browser tab that records its requests and errors."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    needed(chromium, "chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": 1300, "height": 1500})
        tab.requested, tab.errors = [], []
        tab.on("request", lambda request: tab.requested.append(request.url))
        tab.on("pageerror", lambda error: tab.errors.append(str(error)))
        tab.on("console", lambda message: message.type == "error" and tab.errors.append(message.text))
        yield tab
        browser.close()
