import pytest

HEADER = "from,normal,contingency,risk\n"
# Equation 23 of Wang, Han, Ding and Shen.
PROBABILITIES = """normal,0.022727,0.886364,0.090909
contingency,0.000008,0.848090,0.151902
risk,0,0.590930,0.409070
"""


def test_the_published_counts(gridrisk, gridrisk_json, test_data):
    counts = test_data / "reference" / "transition_counts.csv"
    answer = gridrisk_json("markov", "--counts", counts, "--from", "normal", "--steps", 1)
    assert answer["steady_state"] == pytest.approx([0.3907, 0.5943, 0.0150], abs=5e-5)
    assert answer["mttff_steps"] == pytest.approx(425.73, abs=5e-3)
    assert answer["forecast"] == pytest.approx([0.986741, 0.013227, 0.000033], abs=1e-6)
    assert answer["matrix"][2] == pytest.approx([0.001011, 0.185775, 0.813214], abs=1e-6)
    assert "425.73 steps" in gridrisk("markov", "--counts", counts)[1]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + PROBABILITIES,
        "\ufeff" + (HEADER + PROBABILITIES).upper().replace(",", ";").replace(".", ","),
        HEADER + "".join(reversed(PROBABILITIES.splitlines(keepends=True))),
    ],
)
def test_the_published_probabilities(gridrisk_json, tmp_path, text):
    (path := tmp_path / "p.csv").write_text(text, encoding="utf-8")
    assert gridrisk_json("markov", "--counts", path)["mttff_steps"] == pytest.approx(
        6.9941, abs=5e-5
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("normal,1,2,3\nrisk,1,2,3", "no row for contingency"),
        ("normal,1,2,3\nnormal,1,2,3", "line 3: normal has a row already"),
        ("normel,1,2,3", "the nearest is 'normal'"),
        ("normal,1,-2,3", "line 2: a number is negative"),
        ("normal,1,inf,3", "too large"),
        ("normal,5,2,0\ncontingency,2,3,0\nrisk,0,0,0", "risk is all zeros"),
        (PROBABILITIES.replace("0.59", "0.49"), "line 4: the probabilities sum to 0.9,"),
    ],
)
def test_bad_tables(gridrisk, tmp_path, rows, message):
    (path := tmp_path / "p.csv").write_text(HEADER + rows)
    code, _, err = gridrisk("markov", "--counts", path)
    assert code == 2
    assert message in err
