"""From an export in a folder to its result, and what each export adds to the history.

The daemon has RTE's January file as its case. The exports are November's, then November's again
with every load and unit moved by about 1% and twenty breakers operated, as between two estimates.
"""

import gzip
import os
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.services import ROOT, Daemon, Mosquitto, wait_for

EXPORTS = 6
_STORED = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"


def main() -> None:
    france = Path(os.environ["GRIDRISK_TEST_DATA"]).resolve() / "data/france"
    case, november = france / "2021-01-11.xiidm.gz", france / "2021-11-29.xiidm.gz"
    with TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        (watched := folder / "exports").mkdir()
        exports = [november.read_bytes(), *later_estimates(november)]
        settings = {"grid": "france", "typical_outage_data": True, "broker": broker.url}
        with Daemon(folder / "daemon", case, **settings) as daemon, daemon.feed() as client:
            wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.5)
            command = [sys.executable, "-m", "monitor", "feed", watched, "--config", daemon.config]
            with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as feed:
                try:
                    feed.stdout.readline()
                    print("| Export | File to result, s | Added to history, kB |\n|---|---|---|")
                    for number, content in enumerate(exports):
                        seconds, size = _measure(daemon, client, watched, number, content)
                        label = f"{number} minutes later" if number else "November, after January"
                        print(f"| {label} | {seconds:.1f} | {size / 1e3:.0f} |", flush=True)
                finally:
                    feed.terminate()


def later_estimates(path: Path) -> list[bytes]:
    import pypowsybl

    network, rng, made = pypowsybl.network.load(str(path)), np.random.default_rng(0), []
    for _ in range(EXPORTS - 1):
        loads = network.get_loads(attributes=["p0", "q0"])
        network.update_loads(loads * rng.normal(1, 0.01, loads.shape))
        units = network.get_generators(attributes=["target_p"])
        network.update_generators(units * rng.normal(1, 0.01, units.shape))
        breakers = network.get_switches().query("kind == 'BREAKER'").sample(20, random_state=rng)
        network.update_switches(~breakers[["open"]])
        text = network.save_to_string("XIIDM")
        date = network.case_date + timedelta(minutes=len(made) + 1)
        head, _, rest = text.partition('caseDate="')
        dated = f'{head}caseDate="{date.isoformat()}"' + rest.partition('"')[2]
        made.append(gzip.compress(dated.encode(), 1))
    return made


def _measure(daemon, client, watched: Path, number: int, content: bytes) -> tuple[float, int]:
    seen = {result["timestamp"] for result in client.results}
    before, start = daemon.sql(_STORED)[0][0], time.perf_counter()
    (watched / f"{number}.xiidm.gz").write_bytes(content)
    wait_for(lambda: client.rejected or {x["timestamp"] for x in client.results} - seen)
    seconds = time.perf_counter() - start
    assert not client.rejected, client.rejected
    wait_for(lambda: daemon.sql("SELECT count(*) FROM results") == [(number + 1,)], every=0.2)
    return seconds, daemon.sql(_STORED)[0][0] - before


if __name__ == "__main__":
    main()
