"""The outlook on the page, in headless Chromium."""

import json
import signal

from tests.adapters.page.test_page import ago, browser, expect  # noqa: F401
from tests.services import PATIENCE_SECONDS, Daemon


def test_the_strip_warns_a_period_opens_and_a_request_is_ranked(tmp_path, browser):  # noqa: F811
    cold = [{"id": "G7", "start_minutes": 120}]
    periods = [
        {"timestamp": ago(-60), "total_load_mw": 110},
        {"timestamp": ago(-180), "total_load_mw": 185, "standby": cold, "outages": ["L4"]},
    ]
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("pageerror", faults.append)
    with Daemon(tmp_path, "rbts", cov=0.1, lolp_limit=0.005, seed=1) as daemon:
        daemon.publish({"timestamp": ago()})
        daemon.publish(json.dumps(periods).encode(), "schedule")
        page.goto(daemon.url)
        expect(page.locator("#outlook-verdict")).to_contain_text("Over limit in 1 of 2 periods")
        expect(page.locator("#advice")).to_contain_text(f"{periods[0]['timestamp'][11:16]}Start G7")
        expect(page.locator("#advice")).to_contain_text("Commitment risk")

        page.locator("#strip a[data-level=over]").click()
        expect(page.locator("#state")).to_contain_text("Foreseen for")
        expect(page.locator("#state")).to_contain_text("Out: L4")
        expect(page.locator("#contributors td").first).to_be_visible()
        expect(page.locator("#what-if-card")).to_be_hidden()

        page.get_by_text("Find the best time").click()
        page.get_by_label("Outage of").fill("G1")
        page.get_by_label("Lasting, hours").fill("1")
        page.get_by_role("button", name="Rank the starts").click()
        expect(page.locator("#request-result td").first).to_contain_text(
            periods[0]["timestamp"][11:16]
        )
        page.get_by_text("Back to live").click()
        expect(page.locator("#state")).to_contain_text("Normal")

        daemon.stop(signal.SIGKILL)
        expect(page.locator("#outlook-age")).to_contain_text("STALE")
    assert faults == []
