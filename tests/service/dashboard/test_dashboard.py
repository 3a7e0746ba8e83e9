"""In a real Chromium."""

import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect

import ionsweep
from simcore import documents
from tests.support import ENDLESS, SQUID, TINY, Service, eventually, rows

NASTY = "<img src=x onerror=alert(1)>"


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
    page.context.set_default_timeout(120_000)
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


def column(table, name):
    """Its texts on the page that is shown."""
    place = table.locator("th button").all_inner_texts().index(name)
    return table.locator(f"td:nth-child({place + 1})").all_inner_texts()


@pytest.mark.slow
def test_a_long_sweep_shows_every_point_early_and_its_errors_shrink(page, site):
    spec = SQUID | {"duration": 100, "trials": 200_000, "sweep": {"seed": list(range(20))}}
    sweep = site.client.submit(spec)
    page.goto(f"/sweeps/{sweep.id}")
    table, figure = page.locator("[data-name=points] table"), page.get_by_alt_text("figure points")

    def errors():
        page.wait_for_timeout(200)
        texts = column(table, "firing_rate_se") if table.count() else [""]
        return list(map(float, texts)) if all(texts) else []

    early = np.array(eventually(errors))
    assert len(early) == 20 and sweep.refresh().progress < 0.02
    expect(figure).to_be_visible()
    picture = figure.get_attribute("src")
    eventually(lambda: np.sum(errors() < early / 1.5) >= 3)
    expect(figure).not_to_have_attribute("src", picture)
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#state")).to_have_text("cancelled")
    expect(page.get_by_text("trials so far")).to_be_visible()
    sweep.delete()


def test_tables_turn_and_sort_with_their_flags_in_sight(page, site):
    sweep = site.run(TINY | {"sweep": {"seed": list(range(15)), "dt": [0.001, 0.02]}})
    page.goto(f"/sweeps/{sweep.id}")
    table = page.locator("details[data-name=points]")
    expect(table).to_contain_text("Rows 1 to 20 of 30")
    assert table.locator("th button").all_inner_texts()[:3] == ["seed", "dt", "flags"]
    assert [x.split() for x in column(table, "flags")] == [
        x["flags"].split() for x in rows(sweep)[:20]
    ]
    expect(table.locator(".flag").first).to_have_attribute("title", re.compile("dt"))
    for order in ("ascending", "descending"):
        table.get_by_role("button", name=re.compile(r"^v_mean\b")).click()
        expect(table.locator("[aria-sort]")).to_have_attribute("aria-sort", order)
    ranked = sorted(rows(sweep), key=lambda row: -(row["v_mean"] or -1e9))
    table.get_by_role("button", name="Next").click()
    expect(table).to_contain_text("Rows 21 to 30 of 30")
    assert column(table, "point") == [str(row["point"]) for row in ranked[20:]]


def test_the_list_is_searched_and_sorted(page, site):
    for name in ("Pear tree", "apple tree", "quince"):
        site.run(TINY | {"name": name})
    page.goto("/")
    page.get_by_label("Search").fill("TREE")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("tbody a")).to_have_text(["apple tree", "Pear tree"])
    for names in (["apple tree", "Pear tree"], ["Pear tree", "apple tree"]):
        page.get_by_role("link", name="Name").click()
        page.wait_for_load_state()
        expect(page.locator("tbody a")).to_have_text(names)


def test_an_overlay_and_a_message_where_there_can_be_none(page, site):
    axis = {"sweep": {"stimulus.amplitude": [5, 6]}}
    first = site.run(TINY | axis | {"name": "first", "record": {"traces": 1}})
    other = site.run(TINY | axis | {"name": "second", "seed": 1})
    page.goto(f"/sweeps/{first.id}")
    expect(page.get_by_alt_text("figure traces")).to_be_visible()
    page.get_by_label("Overlay").select_option(other.id)
    expect(page.locator("figure[data-name=traces]")).to_contain_text("has no table traces")
    expect(page.get_by_alt_text("figure traces")).to_be_hidden()
    expect(page.get_by_alt_text("figure points")).to_have_attribute("src", re.compile(other.id))
    link = page.locator("figure[data-name=points]").get_by_role("link", name="SVG")
    svg = page.request.get(link.get_attribute("href")).text()
    assert ">first<" in svg and ">second<" in svg


@pytest.mark.slow
def test_the_link_of_a_local_client_signs_in_from_another_site(browser, site):
    with ionsweep.local(workers=1) as client:
        page = browser.new_page()
        page.context.set_default_timeout(120_000)
        notebook = client.url.replace("127.0.0.1", "localhost") + "/notebook"
        page.route(
            notebook, lambda x: x.fulfill(body=client._repr_html_(), content_type="text/html")
        )
        page.goto(notebook)
        with page.context.expect_page() as opened:
            page.get_by_role("link").click()
        expect(opened.value.get_by_role("heading", name="Sweeps")).to_be_visible()
        assert "token" not in opened.value.url
        page.context.close()
    assert "sesame" not in site.client._repr_html_()


@pytest.mark.slow
def test_pages_fit_a_phone(page, site):
    sweep = site.run(TINY | {"name": "a" * 80})
    page.set_viewport_size({"width": 375, "height": 700})
    for path in ("/", "/new", f"/sweeps/{sweep.id}", "/docs"):
        assert page.goto(path).ok
        page.wait_for_load_state("networkidle")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.get_by_text("POST /v1/sweeps/estimate")).to_be_visible()
