from pathlib import Path

import pytest

CARRIED = Path(__file__).with_name("carried") / "reference"


def test_the_carried_answers_are_those_of_the_test_data(test_data):
    if test_data / "reference" == CARRIED:
        pytest.skip("GRIDRISK_TEST_DATA is not set")
    for file in set(CARRIED.iterdir()) - {CARRIED / "README.md"}:
        lines = file.read_text().splitlines()
        assert (test_data / "reference" / file.name).read_text().splitlines()[: len(lines)] == lines
