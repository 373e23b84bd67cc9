"""Text as people save it: encodings, numbers, times, names and tables."""

from adapters.text.decoding import read_text
from adapters.text.tables import Layout, read_table
from adapters.text.toml import read_toml

__all__ = ["Layout", "read_table", "read_text", "read_toml"]
