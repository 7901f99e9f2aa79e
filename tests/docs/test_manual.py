"""The manual's commands, examples and links."""

import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer

from controller.cli.main import HEADINGS, app
from controller.site import load_site
from tests.support import MEBRAT

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [body for found, body in FENCE.findall(text_of(page)) if found == language]


def for_pages(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@for_pages([page for page in PAGES if blocks(page, "sh")])
def test_shell_examples_run(page, tmp_path):
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", "".join(blocks(page, "sh"))],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{Path(MEBRAT).parent}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]


@for_pages([page for page in PAGES if blocks(page, "toml")])
def test_toml_examples_load(page, tmp_path):
    for body in blocks(page, "toml"):
        table = tomllib.loads(body)
        assert table
        if "version" in table and isinstance(table.get("site"), dict):
            (tmp_path / "site.toml").write_text(body, encoding="utf-8")
            assert load_site(tmp_path / "site.toml").site.id == table["site"]["id"]


def commands_named(page):
    typed = "".join(blocks(page, "console")).replace("\\\n", " ")
    prose = FENCE.sub("", text_of(page)).replace("\n", " ")
    lines = re.findall(r"^\$ (?:\w+=\S+ )*(mebrat .*)", typed, re.MULTILINE)
    return lines + [span for span in prose.split("`")[1::2] if span.startswith("mebrat ")]


def unknown_words(line):
    command, words = typer.main.get_command(app), shlex.split(re.split(r" [|>#&]", line)[0])[1:]
    while hasattr(command, "get_command") and words and not words[0].startswith("-"):
        name = words.pop(0)
        if (command := command.get_command(None, name)) is None:
            return [name]
    known = {"--help", *(option for p in command.params for option in (*p.opts, *p.secondary_opts))}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in known]


def test_a_wrong_command_or_option_is_noticed():
    assert unknown_words("mebrat demo --site gode --sight gode") == ["--sight"]
    assert unknown_words("mebrat plan optimise gode") == ["optimise"]


@for_pages([page for page in PAGES if commands_named(page)])
def test_every_command_and_option_named_exists(page):
    assert {line: unknown for line in commands_named(page) if (unknown := unknown_words(line))} == {}


def all_commands(group, path="mebrat"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield f"{path} {name}", command
        if hasattr(command, "list_commands"):
            yield from all_commands(command, f"{path} {name}")


def test_the_help_of_every_command_has_a_heading_and_an_example_of_itself():
    for name, command in all_commands(typer.main.get_command(app)):
        example = command.help.partition("Example: ")[2].strip()
        assert example.startswith(name), name
        assert unknown_words(example) == []
        assert command.rich_help_panel in HEADINGS or name.startswith("mebrat plan ")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@for_pages(PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCE.sub("", text_of(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []
