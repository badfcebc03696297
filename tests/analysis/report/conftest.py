import shutil

import pytest
from playwright.sync_api import sync_playwright
from reports import canyon_city

from pathskel.dataset.read.dataset import load
from pathskel.pipeline.stages import report

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def reported_canyon(tmp_path_factory):
    city = canyon_city(tmp_path_factory.mktemp("report") / "a folder é")
    report.run(city)
    return city


@pytest.fixture(scope="session")
def canyon_dataset(reported_canyon):
    return load(reported_canyon.data("dataset"))


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page logs anything, or asks for anything else."""
    contexts, complaints = [], []

    def open_page(file, width=1280, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 900}, **options))
        page = contexts[-1].new_page()
        allowed = ("data:", file.as_uri())
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.message))
        page.on("request", lambda ask: ask.url.startswith(allowed) or complaints.append(ask.url))
        page.goto(file.as_uri())
        if file.name == "report.html":
            page.locator("body.ready").wait_for()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert complaints == []
