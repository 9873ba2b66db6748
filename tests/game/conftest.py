import os
import shutil

import pytest

# They keep Chromium from calling its maker's services.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. Without one the tests skip, unless CI has asked for them."""
    missing = pytest.fail if os.environ.get("RABS_REQUIRE_BROWSER") else pytest.skip
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        missing("Playing the page of rabs play needs chromium on the PATH.")
    try:
        from playwright.sync_api import sync_playwright
    except ModuleNotFoundError:
        missing("Playing the page of rabs play needs playwright, from the dev extra.")
    with sync_playwright() as playwright:
        root = hasattr(os, "geteuid") and os.geteuid() == 0  # Its sandbox refuses to run as root.
        yield playwright.chromium.launch(
            executable_path=program, args=OFFLINE, chromium_sandbox=not root
        )


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page logs an error or asks for a file not in `also`."""
    faults, pages = [], []

    def open_page(path, *, width=1280, first_script="", also=()):
        phone = width < 600
        size = {"width": width, "height": 640 if phone else 800}
        page = browser.new_page(
            viewport=size, has_touch=phone, offline=True, reduced_motion="reduce"
        )
        if first_script:
            page.add_init_script(first_script)
        allowed = [each.as_uri() for each in (path, *also)]
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda each: each.url in allowed or faults.append(each.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults
