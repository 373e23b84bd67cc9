import pytest

from adapters.cases import BUILT_IN_FOLDER, load_case
from adapters.cases.load_models import read_load_model
from models.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "load.csv").write_text(text)
        return read_load_model(tmp_path / "load.csv", load_case("rts79"))

    return read


def test_rts79_has_its_published_shape():
    load = read_load_model("rts79")
    assert len(load) == 8736
    assert load.mean() == pytest.approx(0.614, abs=5e-4)
    assert (load.max(), load.argmax()) == (1, (50 * 7 + 1) * 24 + 17)


@pytest.mark.parametrize(
    "text",
    [
        "load_mw\n1425\n2850\n712.5",
        "Hour;Load (MW)\n1;1.425\n2;2.850\n3;712,5",
        "1425\n2850\n712.5",
        "0.5\n1\n0.25",
        "0,5\n1\n0,25",
        "50%\n100%\n25%",
        "A year\n\nfraction\n0,5\n1\n0,25",
        "time,percent\na,50\nb,100\nc,25",
    ],
)
def test_one_row_an_hour(read, text):
    assert read(text) == pytest.approx([0.5, 1, 0.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("50\n100\n25", "give its unit"),
        ("1,1425\n2,2850\n3,712", "heading"),
        ("load_mw\n1425000", "500 times"),
        ("hour,load_mw\n1,5\n2,\n3,5", "line 3: load_mw is empty"),
        ("load_mw\n-5", "line 2: .*negative"),
        ("load_mw\n", "no rows"),
        ("a,b\n1,2", "heading load_mw"),
    ],
)
def test_doubtful_series_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_missing_factor_is_named(read):
    text = (BUILT_IN_FOLDER / "rts79" / "load_model.csv").read_text()
    with pytest.raises(InputError, match="no row for week 2"):
        read(text.replace("week,2,90\n", ""))
