"""In a real Chromium."""

import os
import re
import shutil

import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect, sync_playwright

from simcore import documents
from tests.support import ENDLESS, TINY, Service

QUIET = [
    "--disable-background-networking",
    "--disable-quic",
    "--disable-component-update",
    "--disable-sync",
]
NASTY = "<img src=x onerror=alert(1)>"

expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not path:
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(
            "no Chromium is on PATH"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Service(
        tmp_path_factory.mktemp("site"), "--workers", 1, env={"IONSWEEP_TOKEN": "sesame"}
    ) as running:
        yield running


@pytest.fixture
def page(browser, site):
    """Signed in. No script may fail, raise a dialog or ask another host for anything."""
    page, faults = browser.new_page(base_url=site.url), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.on(
        "request", lambda request: request.url.startswith(site.url) or faults.append(request.url)
    )
    page.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
    page.goto("/")
    for token in ("wrong", "sesame"):
        page.get_by_label("token").fill(token)
        page.get_by_role("button", name="Sign in").click()
        expect(
            page.get_by_text("not the token")
            if token == "wrong"
            else page.get_by_role("heading", name="Sweeps")
        ).to_be_visible()
    yield page
    page.close()
    assert faults == []


def submit(page, spec):
    page.goto("/new")
    page.get_by_label("Spec").fill(documents.dump(spec))
    page.get_by_role("button", name="Run").click()


def test_an_example_from_the_editor_to_its_figure_and_its_parquet(page):
    page.goto("/new")
    page.get_by_label("Start from").select_option("orio_fig2")
    expect(page.locator("#estimate")).to_contain_text("4 points, 8,000 trials")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#state")).to_have_text("succeeded")
    figure = page.get_by_alt_text("The figure noise_analysis")
    expect(figure).not_to_have_js_property("naturalWidth", 0)
    page.get_by_label("measure").first.select_option("cpu_seconds")
    expect(page.get_by_alt_text("The figure points")).to_have_attribute(
        "src", re.compile("measure=cpu_seconds")
    )
    with page.expect_download() as download:
        page.locator("summary", has_text="noise_analysis").get_by_role(
            "link", name="Parquet"
        ).click()
    assert len(pq.read_table(download.value.path())) == 4


def test_a_bad_spec_gets_a_readable_error(page):
    submit(page, TINY | {"trails": NASTY, NASTY: 1})
    expect(page.get_by_role("alert")).to_contain_text("trails: unknown key; did you mean 'trials'?")
    expect(page.get_by_role("alert")).to_contain_text(NASTY)


def test_progress_cancel_and_resume_of_a_sweep_named_in_html(page):
    submit(page, ENDLESS | {"name": NASTY})
    expect(page.get_by_role("heading", level=1)).to_have_text(NASTY)
    expect(page.locator("#left")).to_contain_text("left")
    for button, state in (("Cancel", "cancelled"), ("Resume", "running"), ("Cancel", "cancelled")):
        page.get_by_role("button", name=button).click()
        expect(page.locator("#state")).to_have_text(state)
        page.wait_for_load_state()
    page.goto("/")
    expect(page.get_by_role("link", name=NASTY)).to_be_visible()
    assert page.locator("img").count() == 0


def test_pages_fit_a_phone(page, site):
    sweep = site.run(TINY | {"name": "a" * 80})
    page.set_viewport_size({"width": 375, "height": 700})
    for path in ("/", "/new", f"/sweeps/{sweep.id}", "/docs"):
        assert page.goto(path).ok
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.get_by_text("POST /v1/sweeps/estimate")).to_be_visible()
