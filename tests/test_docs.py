import re
import tomllib

import pytest
from businesses import ROOT

from subs_platform.reference import reference
from subs_platform.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        code
        for page in PAGES
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    ]


def test_the_reference_page_is_up_to_date():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == reference() + "\n", "run: make reference"


@pytest.mark.parametrize("code", blocks("python"), ids=lambda _: "example")
def test_python_examples_run(code, capsys):
    exec(code, {})
    assert "fitted" in capsys.readouterr().out


@pytest.mark.parametrize("code", blocks("toml"), ids=lambda _: "example")
def test_settings_examples_are_valid(code):
    assert Settings.model_validate(tomllib.loads(code)) != Settings()


def test_links_lead_somewhere():
    links = [page.parent / to for page in PAGES for to in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))]
    assert links and [link for link in links if not link.exists()] == []
