import shutil

import pytest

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
def visit(browser):
    """Opens a file offline. The test fails if the page complains, opens a dialog, or asks for anything else."""
    context, faults, opened = browser.new_context(offline=True, viewport={"width": 1366, "height": 800}), [], []
    context.set_default_timeout(20_000)
    context.on("console", lambda told: told.type in ("error", "warning") and faults.append(told.text))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    context.on("request", lambda asked: asked.url.startswith(("data:", *opened)) or faults.append(asked.url))

    def page_of(path):
        opened.append(path.as_uri())
        (page := context.new_page()).goto(path.as_uri())
        return page

    yield page_of
    context.close()
    assert not faults
