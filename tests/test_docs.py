"""Runs every example in the README and the docs, page by page, in a scratch folder.

A block with `title="name"` is written to that file. A `python` block is run as a script, and a `text` block
straight after it is what it must print. In a `console` block each `$ command` must print the lines under it,
where `...` stands for anything. Other YAML pipelines, rules and grammars must pass `reactag check`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parents[1]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?', re.DOTALL | re.MULTILINE
)


def shell(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "NO_COLOR": "1", "COLUMNS": "120", "PYTHONUNBUFFERED": "1"}
    return subprocess.run(
        ["bash", "-c", command],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def assert_printed(printed, expected):
    def tidy(text):
        return "\n".join(line.rstrip() for line in text.strip().splitlines())

    pattern = ".*".join(map(re.escape, re.split(r"\s*\.\.\.\s*", tidy(expected))))
    if not re.fullmatch(pattern, tidy(printed), re.DOTALL):
        assert tidy(printed) == tidy(expected)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(page, tmp_path):
    for folder in "pipelines", "configs":
        shutil.copytree(TOP / folder, tmp_path / folder)
    unchecked = []
    for number, block in enumerate(BLOCK.finditer(page.read_text())):
        language, title, body, expected = block.groups()
        if title:
            (tmp_path / title).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / title).write_text(body)
        elif language == "python":
            (tmp_path / f"example{number}.py").write_text(body)
            done = shell(f"python example{number}.py", tmp_path)
            assert done.returncode == 0, f"{body}\n{done.stderr}"
            assert_printed(done.stdout, "..." if expected is None else expected)
        elif language == "console":
            for command, output in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                assert_printed(shell(f"exec 2>&1\n{command}", tmp_path).stdout, output)
        elif language in ("rules", "grammar") or (
            language == "yaml" and re.search("^(steps|flows):", body, re.MULTILINE)
        ):
            unchecked.append(f"example{number}.{language}")
            (tmp_path / unchecked[-1]).write_text(body)
    if unchecked:
        done = shell(f"reactag check {' '.join(unchecked)}", tmp_path)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
