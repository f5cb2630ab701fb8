import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser(system_tool):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=system_tool("chromium"), args=["--disable-gpu"])


@pytest.fixture
def show(browser):
    """Opens a report on a phone whose clock the test moves. It must log nothing, and ask for nothing but itself."""
    page, trouble = browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True), []
    page.clock.install()
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda asked: asked.url.removesuffix("?peek").endswith("/report.html") or trouble.append(asked))
    yield lambda folder: page.goto((folder / "report.html").as_uri()) and page
    page.close()
    assert trouble == []
