import pytest

from adapters.text import read_toml
from models.errors import InputError


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cov =\u00a00.05", r"line 2, column 6\); that is a no-break space$"),
        ("case = \u201crts79\u201d", "that is a left double quotation mark$"),
        ("cov = ", r"line 2, column 7\)$"),
        ("cov = " + "9" * 5000, "not valid TOML"),
    ],
)
def test_the_cause_is_named(tmp_path, line, cause):
    (tmp_path / "s.toml").write_text(f"# été\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "s.toml")
