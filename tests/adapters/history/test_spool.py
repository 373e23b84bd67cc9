import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from adapters.history.entry import StorageError
from adapters.history.spool import KEPT_ENTRIES, Spool
from models.errors import InputError
from tests.feeds import entry

RESULT = entry(0, 1e-4).result


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid" / "spool.db"


def test_a_change_made_while_archiving_is_still_archived(path):
    with closing(Spool(path, 2**20)) as spool:
        spool.add([first := entry(0)], note=[1])
        batch = spool.unarchived(10)
        spool.record(first.digest, RESULT)
        spool.archived(batch)
    with closing(Spool(path, 2**20)) as spool:
        assert [each for each, _ in spool.unarchived(10)] == [replace(first, result=RESULT)]
        assert (spool.note("note"), spool.backlog) == ([1], 0)


def test_only_finished_entries_are_ever_dropped(path):
    entries = [entry(time) for time in range(KEPT_ENTRIES + 10)]
    with closing(Spool(path, 2**30)) as spool:
        spool.add(entries)
        for each in entries[1:]:
            spool.record(each.digest, RESULT)
        spool.archived(spool.unarchived(len(entries)))
        assert [spool.holds(each.digest) for each in entries[:11]] == [True, *[False] * 9, True]
        assert (spool.backlog_batch(entries[-1].timestamp, 9), spool.backlog) == (entries[:1], 1)


def test_a_full_spool_refuses_more_and_then_drains(path):
    big = replace(entry(0), payload="x" * 2**18)
    with closing(Spool(path, 2**17)) as spool:
        spool.add([big])
        with pytest.raises(StorageError, match="at its limit"):
            spool.add([entry(1)])
        spool.record(big.digest, RESULT)
        spool.archived(spool.unarchived(10))
        spool.add([entry(1)])
        assert spool.backlog == 1


def test_an_export_is_kept_while_an_entry_or_a_note_rests_on_it(path):
    def exported(name):
        each, index = entry(ord(name)), json.dumps({"ids": "same", "loads": name * 2}).encode()
        parts = {name: index, "same": b"ids", name * 2: b"loads"}
        return replace(each, condition=each.condition | {"network": name}, network=parts)

    noted, done, waiting = entries = [exported(name) for name in "abc"]
    with closing(Spool(path, 2**20)) as spool:
        spool.add(entries, shown={"condition": noted.condition})
        for each in noted, done:
            spool.record(each.digest, RESULT)
        batch, spool.max_bytes = spool.unarchived(10), 1
        assert [each.network for each, _ in batch] == [each.network for each in entries]
        spool.archived(batch)
        assert [spool.network(name) for name in "abc"] == [noted.network, {}, waiting.network]


def test_one_process_at_a_time(path):
    with closing(Spool(path, 2**20)), pytest.raises(InputError, match="another daemon"):
        Spool(path, 2**20)


def test_a_damaged_spool_is_set_aside_and_a_newer_one_refused(path):
    path.parent.mkdir()
    path.write_bytes(b"rubbish" * 1000)
    Spool(path, 2**20).close()
    assert path.with_suffix(".damaged").read_bytes() == b"rubbish" * 1000
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer release"):
        Spool(path, 2**20)
