"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import re
from pathlib import Path

import click
import pytest

import dvrep
from dvrep.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {
    name: main.get_command(click.Context(main), name) for name in main.list_commands(click.Context(main))
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def flags_of(command):
    return {
        flag
        for one in command.get_params(click.Context(command))
        for flag in one.opts + one.secondary_opts
        if flag.startswith("-")
    }


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, own_registries):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
    for code in blocks(page, "(?:sh|console|bash)"):
        for name, rest in re.findall(
            r"^(?:\$ )?dvrep (\w+)([^#|\n]*)", code.replace("\\\n", ""), re.MULTILINE
        ):
            assert set(re.findall(r"(?<= )--?[a-z][a-z-]*", rest)) <= flags_of(COMMANDS[name]) | {"--help"}


def test_the_reference_has_every_public_name_and_flag():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in dvrep.__all__ if getattr(dvrep, name) and f"`{name}" not in text] == []
    assert [name for name in dvrep.plot.__all__ if name not in (ROOT / "docs" / "plots.md").read_text()] == []
    manual = set(re.findall(r"--[a-z][a-z-]*", " ".join(page.read_text() for page in PAGES)))
    for name, command in COMMANDS.items():
        assert f"dvrep {name}" in text
        assert [
            one.opts
            for one in command.get_params(click.Context(command))[:-1]
            if isinstance(one, click.Option) and not manual & {*one.opts, *one.secondary_opts}
        ] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
