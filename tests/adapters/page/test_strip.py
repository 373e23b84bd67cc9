"""The outlook on the page, in headless Chromium."""

import json
import re
import signal

from tests.pages import ago, expect, open_tab
from tests.services import Daemon


def test_the_strip_warns_a_period_opens_and_a_request_is_ranked(tmp_path, page):
    cold = [{"id": "G7", "start_minutes": 120}]
    periods = [
        {"timestamp": ago(-60), "total_load_mw": 110},
        {"timestamp": ago(-180), "total_load_mw": 185, "standby": cold, "outages": ["L4"]},
    ]
    first = periods[0]["timestamp"][11:16]
    with Daemon(tmp_path, "rbts", cov=0.1, lolp_limit=0.005, seed=1, stale_after="1h") as daemon:
        daemon.publish({"timestamp": ago()})
        daemon.publish(json.dumps(periods).encode(), "schedule")
        page.goto(daemon.url)
        expect(page.locator("#outlook-verdict")).to_contain_text("Over limit in 1 of 2 periods")
        expect(page.locator("#advice")).to_contain_text(f"{first}Start G7")
        expect(page.locator("#advice")).to_contain_text("Commitment risk")

        page.locator("#strip a[data-level=over]").click()
        expect(page.locator("#elsewhen")).to_contain_text("Foreseen for")
        expect(page.locator("#state")).to_contain_text("Out: L4")
        expect(page.locator("#contributors td").first).to_be_visible()
        expect(page.get_by_role("tab", name="What if")).to_have_count(0)
        page.get_by_text("Back to live").click()
        expect(page.locator("#state")).to_contain_text("Normal")

        open_tab(page, "What if")
        page.get_by_label("Outage of").fill("G1")
        page.get_by_label("Lasting, hours").fill("1")
        page.get_by_role("button", name="Rank the starts").click()
        starts = page.locator("#request-result tbody tr")
        expect(starts.first).to_contain_text(first)
        expect(starts.last).to_contain_text(re.compile(r"adds [\d.]+(×10⁻.)? to commitment risk"))
        assert not re.search(r"\de-\d", page.locator("#request-result").inner_text())

        daemon.stop(signal.SIGKILL)
        expect(page.locator("#outlook-age")).to_contain_text("STALE")
