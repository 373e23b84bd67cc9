from contextlib import closing

from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from models.markov.counting import Counting
from monitor import reassessment
from monitor.daemon.grid_setup import load_setup
from monitor.settings.schema import GridSettings
from tests.feeds import entry


def test_the_answer_does_not_depend_on_the_order_of_work(tmp_path, monkeypatch, gridrisk_json):
    def last_first(function, items):
        return reversed([function(item) for item in reversed(list(items))])

    monkeypatch.setattr(reassessment, "PIECE", 2)
    setup = load_setup(GridSettings(case="rbts", horizons=("1h",), cov=0.1, seed=3))
    with closing(Database(parse_url(str(path := tmp_path / "history.db")))) as database:
        database.prepare()
        source, *targets = (Archive(database, name, Counting()) for name in ("old", "a", "b"))
        source.store([entry(60 * i, 0.4, outages=["L9"] * (i == 3)) for i in range(5)])
        for target, mapper in zip(targets, (map, last_first), strict=True):
            done = reassessment.reassess(setup, source, target, (None, None), mapper)
            assert list(done) == [2, 4, 5]
    a, b = (gridrisk_json("history", "--db", path, "--grid", name)["points"] for name in "ab")
    assert a == b
    # L9 is the only line to bus 6 and its 20 MW.
    assert [point["shed_mw"] for point in a] == [0, 0, 0, 20, 0]
