"""The manual's examples run, its links lead somewhere, and its table of settings is the code's."""

import re
from pathlib import Path

import pytest

from napari_accv.settings import OPTIONS, Settings

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def settings_table():
    rows = ["| Name | Control | Default | Values | Mode | Meaning |", "| --- " * 6 + "|"]
    for name, default in Settings().to_dict().items():
        option = OPTIONS[name]
        limits = "a list" if option.kind is str else f"{option.low:g} to {option.high:g}"
        values = ", ".join(option.choices) or limits
        shown = "auto" if default is None else default
        cells = f"`{name}`", option.label, shown, values, option.mode or "both", option.help
        rows.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(rows)


def test_the_table_of_settings_is_up_to_date():
    assert settings_table() in PAGES[ROOT / "docs" / "settings.md"], settings_table()


@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if "```python" in text], ids=lambda p: p.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL)
    assert examples
    exec(compile("\n".join(examples), str(page), "exec"), {"__name__": "example"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", PAGES[path.resolve()], re.MULTILINE)
            assert heading in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]
