import json

import numpy as np
import pytest

from monitor.daemon.continuity import Arrival, Continuity


def heard(arrivals):
    """The doubt about the newest condition after each, with a restart before every one."""
    continuity, newest, doubts = Continuity(), None, []
    for arrival in arrivals:
        continuity = Continuity.from_note(json.loads(json.dumps(continuity.note)))
        continuity = continuity.after(arrival, newest)
        newest = max(newest or 0, arrival.time)
        doubts.append(continuity.doubt(newest))
    return doubts


@pytest.mark.parametrize("seed", range(20))
def test_doubt_is_exactly_a_loss_since_the_last_whole_snapshot(seed):
    rng, arrivals, expected, lacking = np.random.default_rng(seed), [], [], False
    for number in range(1, 100):
        whole = bool(rng.random() < 0.2)
        if number > 1 and rng.random() < 0.1:
            lacking = True
            continue
        lacking &= not whole
        arrivals.append(Arrival(10.0 * number, whole, False, "", number))
        expected.append(lacking)
    assert [doubt is not None for doubt in heard(arrivals)] == expected


def update(time, sender, number):
    return Arrival(time, False, False, sender, number)


def test_each_sender_counts_for_itself_and_one_that_starts_again_is_doubted():
    first = update(1, "a", 7), update(2, "b", 1), update(3, "a", 8), update(4, "", None)
    *before, last = heard([*first, first[0], update(5, "b", 2), update(6, "a", 1)])
    assert before == [None] * 6
    assert "from 'a' went from 8 to 1" in last


def test_a_slow_sender_can_end_the_doubt_only_with_what_is_newer_than_the_gap():
    feed = [update(10, "", 1), update(30, "", 3), update(50, "", 4)]
    slow = [Arrival(time, True, False, "", None) for time in (20, 40)]
    assert [doubt is not None for doubt in heard(feed + slow)] == [False, True, True, True, False]
