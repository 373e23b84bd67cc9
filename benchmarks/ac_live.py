"""A French export every 30 seconds with AC on: the time to each result, and to its remedies.

The exports are those of the `feed` benchmark. Give a file's name to keep a picture of the page.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from benchmarks.feed import later_estimates
from benchmarks.grids import data
from benchmarks.tables import heading, row
from tests.services import ROOT, Daemon, Mosquitto, program, wait_for

EXPORTS, EVERY_SECONDS = 3, 30


def main() -> None:
    case = data("data/france/2021-11-29.xiidm.gz").resolve()
    exports = [case.read_bytes(), *later_estimates(case)][:EXPORTS]
    settings = {"grid": "france", "typical_outage_data": True, "power_flow": "ac"}
    with (
        TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        Daemon(
            folder / "daemon", case, broker=broker.url, stale_after="520w", **settings
        ) as daemon,
    ):
        (watched := folder / "exports").mkdir()
        wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.5)
        command = [sys.executable, "-m", "monitor", "feed", watched, "--config", daemon.config]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as feed:
            try:
                feed.stdout.readline()
                heading("Export", "Model", "File to result, s", "To remedies, s", "Remedies")
                for number, content in enumerate(exports):
                    row(number, *_measure(daemon, watched / f"{number}.xiidm.gz", content))
                _read_the_page(daemon)
            finally:
                feed.terminate()


def _measure(daemon, path, content):
    start, last = time.perf_counter(), (daemon.latest() or {}).get("timestamp")

    def newer():
        result = daemon.latest()
        return result and result["timestamp"] != last and result

    path.write_bytes(content)
    model = wait_for(newer, every=0.2)["operating"]["power_flow"]
    to_result = time.perf_counter() - start
    remedies = wait_for(lambda: (newer()["explanation"] or {}).get("remedies"), every=0.2)
    to_remedies = time.perf_counter() - start
    time.sleep(max(EVERY_SECONDS - to_remedies, 0))
    return model, f"{to_result:.1f}", f"{to_remedies:.1f}", len(remedies)


def _read_the_page(daemon):
    with sync_playwright() as driver:
        flags = "--disable-background-networking", "--disable-component-update", "--disable-gpu"
        browser = driver.chromium.launch(executable_path=program("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.on("pageerror", print)
        page.goto(daemon.url)
        page.locator("#overloads .remedy").first.wait_for()
        print(f"\n{page.locator('#overloads').inner_text()}")
        for path in sys.argv[1:]:
            page.screenshot(path=path)


if __name__ == "__main__":
    main()
