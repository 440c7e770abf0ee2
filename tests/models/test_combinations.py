from lcsoc.models.combinations import REFUSALS
from tests.conftest import ROOT


def test_the_manual_lists_every_refusal_and_no_other():
    section = (ROOT / "docs" / "control.md").read_text().split("## What does not combine")[1].split("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]
    assert rows == [[each.feature, ", ".join(each.others), each.advice] for each in REFUSALS]
