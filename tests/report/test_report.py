"""`nmri report`, in Chromium."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright
from support.data import lacking
from support.stores import FORMULA, MARKUP, web_server

import nmri
from nmri.report.health import without_folders

QUIET = [
    *("--disable-gpu", "--disable-quic", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--no-first-run"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        lacking("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a site, and fails on any error in it or any request beyond it."""
    page, troubles, requests, roots = browser.new_page(), [], [], []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def opened(root, width=1280):
        roots.append(root.absolute().as_uri() if isinstance(root, Path) else root)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(f"{roots[-1]}/index.html")
        page.wait_for_selector("#stations tbody tr")
        page.requested = requests
        return page

    yield opened
    page.close()
    assert not troubles and all(url.startswith(tuple(roots)) for url in requests)


def column(page, number):
    return page.locator(f"#stations tbody td:nth-child({number})").all_text_contents()


def pixels_of(locator, colour):
    picture = imread(io.BytesIO(locator.screenshot()))[..., :3] * 255
    return int((abs(picture - list(bytes.fromhex(colour))).max(axis=-1) < 2).sum())


def test_the_map_follows_the_date_and_the_table_sorts_and_searches(visit, demo_store):
    page, index = visit(Path(demo_store, "report")), nmri.open(demo_store)
    expect(page.locator(".banner").first).to_contain_text("SIMULATED")
    expect(page.locator("#health")).to_contain_text("sm071800.24d.Z, line")
    assert pixels_of(page.locator("#map"), "fafaf7") > 50_000  # land
    assert not any("2021.js" in url for url in page.requested)

    before = page.locator("#map").screenshot()
    page.fill("#date", "2021-06-15")
    expect(page.locator("#stations th").nth(2)).to_contain_text("2021")
    week = index.nmri.sel(time=slice("2021-06-12", "2021-06-18")).mean("time")
    np.testing.assert_allclose([float(t or "nan") for t in column(page, 3)], week, atol=0.0006)
    assert page.locator("#map").screenshot() != before and page.url.endswith("#2021-06-15")
    page.locator("#slider").press("ArrowRight")
    expect(page.locator("#date")).to_have_value("2021-06-16")

    page.fill("#date", "2022-03-05")
    page.select_option("#quantity", "anomaly")
    expect(page.locator("#stations th").nth(2)).to_contain_text("Anomaly on 2022")
    page.locator("#stations th").nth(2).click()
    assert set(column(page, 1)[:2]) == {"SM07", "SM08"} and column(page, 3)[-1] == ""
    for _ in range(2):
        page.get_by_role("button", name="Height").click()
    assert column(page, 7)[:3] == ["2700", "1890", "1450"]
    page.fill("#search", "DESERT suspect")
    assert column(page, 1) == ["SM10"]


def test_a_stations_page_zooms_and_has_its_csv(visit, demo_store):
    page = visit(Path(demo_store, "report"))
    page.get_by_role("link", name="SM04").click()
    shown, chart = page.locator("#shown"), page.locator(".u-over").first
    expect(shown).to_have_text("2019-01-01 to 2024-06-30")
    assert pixels_of(page.locator(".chart").nth(2), "56B4E9") > 500  # the days of snow
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.3, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(shown).to_contain_text("2020-02-0")
    expect(shown).to_contain_text("to 2020-08-2")

    chart.hover(position={"x": box["width"] * 0.9, "y": 50})
    day, _, mean = page.locator(".chart").first.locator(".u-value").all_text_contents()
    index = nmri.open(demo_store).nmri.sel(station="SM04").to_series()
    assert float(mean) == pytest.approx(index.rolling(7, 1, center=True).mean()[day], abs=0.0006)
    page.get_by_role("button", name="Last year").click()
    expect(shown).to_have_text("2023-07-02 to 2024-06-30")
    expect(page.locator("table").last).to_contain_text("2023-08-08")

    href = page.get_by_role("link", name="Download CSV").get_attribute("href")
    table = pd.read_csv(Path(demo_store, "report/stations", href), index_col="date")
    np.testing.assert_allclose(table.nmri, index, atol=6e-6)
    assert table.simulated.all() and "snow" in table["flags"]["2020-02-01"]


def test_markup_stays_text_from_a_bucket_on_a_phone(visit, cli, odd_store, s3, bucket):
    with web_server(odd_store) as address:
        ended = cli("report", "--store", address, "--out", f"{bucket}/site")
    assert ended.status == 0 and f"{bucket}/site/index.html" in ended.out
    s3.chmod(f"{bucket}/site", "public-read", recursive=True)
    page = visit(f"{s3.s3.meta.endpoint_url}/{bucket[5:]}/site", width=360)

    def is_tame():
        fits = page.evaluate("document.documentElement.scrollWidth") <= 360
        return (
            fits
            and not page.evaluate("window.hacked")
            and not page.locator("img, footer b").count()
        )

    assert column(page, 2) == ["", MARKUP, FORMULA]
    expect(page.locator("#health")).to_contain_text("cannot be read")
    expect(page.locator("footer")).to_contain_text("<b>Our</b> Lab")
    page.fill("#search", "nandu")
    assert column(page, 1) == ["EVIL"]
    # It is the more western of two stations, which lie on both sides of the 180th meridian.
    picture = imread(io.BytesIO(page.locator("#map").screenshot()))[90:, :, :3]
    rows, columns = np.nonzero(np.ptp(picture, axis=-1) > 0.15)
    spot = {"x": int(columns.min()) + 5, "y": int(rows[columns.argmin()]) + 90}
    page.locator("#map").click(position=spot)
    expect(page.locator(".leaflet-popup")).to_contain_text(MARKUP)
    assert is_tame()
    page.locator(".leaflet-popup-content a").click()
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator(".chart canvas").first).to_be_visible()
    assert is_tame()
    page.goto(page.url.replace("EVIL", "0012"))
    expect(page.locator(".state")).to_contain_text("no index")


def test_it_replaces_only_its_own_site(cli, odd_store):
    assert (
        cli("report", "--store", odd_store).status
        == cli("report", "--store", odd_store).status
        == 0
    )
    assert odd_store not in Path("nmri-report/index.html").read_text()
    Path("index.html").write_text("mine")
    ended = cli("report", "--store", odd_store, "--out", ".")
    assert ended.status == 1 and Path("index.html").read_text() == "mine"
    assert not Path("assets").exists()


@pytest.mark.parametrize(
    ("cause", "shown"),
    [
        (
            "/srv/my data/in/2020/a.20o, line 3: 1/2 is no number",
            "…/a.20o, line 3: 1/2 is no number",
        ),
        ("cannot read s3://private/raw/a.20o: denied", "cannot read …/a.20o: denied"),
        ("cannot write '/home/ann/tmp/x' in V/V", "cannot write '…/x' in V/V"),
        ("/srv/store is full", "… is full"),
    ],
)
def test_the_health_names_no_folder(cause, shown):
    record = {"store": "/srv/store", "settings": {"source": ["cors", "/srv/my data/in/"]}}
    assert without_folders(cause, record) == shown
