import io

from monitor.cli import main


def test_a_terminal_that_lacks_a_character_still_gets_the_answer(monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["assess", "--case", "rbts", "--horizons", "1h", "--seed", "1"]) == 0
    terminal.flush()
    assert b"0.00011" in terminal.buffer.getvalue() and rb"\xb1" in terminal.buffer.getvalue()
