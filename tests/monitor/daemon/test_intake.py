import json
from contextlib import closing
from datetime import UTC, datetime
from unittest.mock import Mock

from adapters.cases import load_case
from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.messages.exports import Exports
from adapters.mqtt.session import Delivery, Receipt
from monitor.daemon.intake import Intake
from monitor.settings.schema import GridSettings
from tests.feeds import snapshot
from tests.services import wait_for


class Unreadable(Spool):
    failures = 2

    def holds(self, digest):
        self.failures -= 1
        if self.failures >= 0:
            raise StorageError("disk I/O error")
        return super().holds(digest)


def test_an_error_in_reading_the_spool_drops_no_message(tmp_path):
    session, receipts = Mock(), [Receipt(1, packet, 1) for packet in (1, 2, 3)]
    with closing(Unreadable(tmp_path / "spool.db", 2**20)) as spool:
        intake = Intake(
            GridSettings("rbts"), Exports(load_case("rbts")), spool, session, *[Mock()] * 3
        )
        for receipt in receipts:
            payload = json.dumps(snapshot(receipt.packet)).encode()
            intake.deliver(Delivery("update", payload, datetime.now(UTC), receipt))
        intake.start()
        wait_for(lambda: "disk I/O error" in str(intake.problem), 10)
        wait_for(lambda: spool.backlog == 3 and intake.problem is None, 10)
        intake.stop()
    assert [call.args[0] for call in session.acknowledge.call_args_list] == receipts
