from businesses import ROOT

from subs_platform.reference import reference


def test_the_reference_page_is_up_to_date():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == reference() + "\n", "run: make reference"
