import pytest

from adapters.text import read_text
from adapters.text.decoding import decode_text
from models.errors import InputError

WESTERN = ["Müller", "São João", "Conceição", "ÖRESUND", "L’Étang – 5 °C", "Straße", "à", "Säätö"]
CHINESE = ["三峡", "L1线", "葛洲坝 1号机", "1号", "北京-天津Ⅱ回", "宁德𠀀变电站"]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "cp1252") for name in WESTERN]
    + [(name, "gb18030") for name in CHINESE]
    + [("三峡 é", x) for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")],
)
def test_names_survive(name, encoding):
    text = f"id,bus\n{name},1\n"
    assert decode_text(text.encode(encoding))[0] == text


@pytest.mark.parametrize(
    ("name", "encoding"), [("Тверь", "cp1251"), ("Łódź", "cp1250"), ("東京電力", "shift_jis")]
)
def test_other_code_pages_are_refused_not_garbled(name, encoding):
    with pytest.raises(InputError, match=r"line 2: .*save it as UTF-8"):
        decode_text(f"id,bus\n{name},1\n".encode(encoding))


def test_an_inferred_encoding_is_logged(tmp_path, caplog):
    (tmp_path / "a.csv").write_bytes("Müller\r\n".encode("cp1252"))
    assert read_text(tmp_path / "a.csv") == "Müller\n"
    assert "read as Windows-1252" in caplog.text


def test_what_is_not_a_text_file(tmp_path):
    (tmp_path / "a.csv").write_bytes(bytes(range(256)))
    for path, cause in ((tmp_path / "a.csv", "binary"), (tmp_path / "b.csv", "No such file")):
        with pytest.raises(InputError, match=cause):
            read_text(path)
