import pytest

from adapters.extras import require
from models.errors import InputError


def test_a_missing_extra_gives_a_command_that_needs_no_source_folder():
    with pytest.raises(InputError, match=r"'\.\[xlsx\]'.* pip install 'openpyxl>=[\d.]+'$"):
        require("a_module_that_is_not_installed", "xlsx", "reading a workbook")
