"""docs/gallery.md agrees with the examples. `make gallery` mends what fails here."""

import ast
import re

import pytest

from lcsoc.cli import EXAMPLES
from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
ENTRIES = dict(re.findall(r"^### \[\S+\]\(\.\./examples/(\S+)\)\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL))
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


def test_it_has_every_script_and_every_example_of_the_command():
    assert set(ENTRIES) == {script.name for script in SCRIPTS}, "list each in SECTIONS, in docs/gallery/make.py"
    assert sorted(re.findall(r"`lcsoc example (\S+)`", PAGE)) == sorted(EXAMPLES)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_an_entry_has_the_words_of_its_script_and_a_plot(script):
    docstring, entry = ast.get_docstring(ast.parse(script.read_bytes())), ENTRIES[script.name]
    assert " ".join(docstring.split()) in " ".join(entry.split()) and "<img" in entry


def test_each_picture_is_shown_and_none_is_missing():
    shown = re.findall(r"gallery/(\w+\.png)", PAGE + (ROOT / "README.md").read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(path.name for path in (ROOT / "docs" / "gallery").glob("*.png"))
