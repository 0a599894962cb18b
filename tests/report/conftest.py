import shutil

import pytest

from tests.report.browsing import DESKTOP, Tab

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (opened := playwright.chromium.launch(executable_path=program, args=["--disable-gpu", *QUIET]))
        opened.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a file or a summary's report offline. The test fails if it complains, opens a dialog, or fetches."""
    context, faults, opened = browser.new_context(offline=True, viewport=DESKTOP), [], []
    context.set_default_timeout(30_000)
    context.on("console", lambda told: told.type in ("error", "warning") and faults.append(told.text))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    context.on("request", lambda asked: asked.url.startswith(("data:", "blob:", *opened)) or faults.append(asked.url))

    def tab_of(shown, address="", ready=True):
        path = tmp_path / f"{len(opened)}.html" if hasattr(shown, "report") else shown
        if hasattr(shown, "report"):
            shown.report(path)
        opened.append(path.as_uri())
        (page := context.new_page()).goto(path.as_uri() + address)
        return Tab(page).settled() if ready else Tab(page)

    yield tab_of
    context.close()
    assert not faults


@pytest.fixture
def graphs(shared):
    return shared / "data/graphs"
