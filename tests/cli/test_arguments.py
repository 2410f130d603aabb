from pathlib import Path
from typing import Annotated

import pytest

from reactag.cli import COMMANDS
from reactag.cli.arguments import Argument, BadParameter, Option, parse


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A file.")],
    inputs: Annotated[list[str] | None, Argument(metavar="INPUT", help="More.")] = None,
    fields: Annotated[list[str] | None, Option("--field", "-f", metavar="FIELD", help="A field.")] = None,
    row_count: Annotated[int | None, Option(metavar="N", min=1, help="How many.")] = None,
    repair: Annotated[bool, Option("--repair", help="Mend.")] = False,
):
    pass


@pytest.mark.parametrize(
    ("words", "values"),
    [
        ("a", {}),
        ("--repair a b --row-count 2 -", {"repair": True, "row_count": 2, "inputs": ["b", "-"]}),
        ("a -f -x -fy=z --field=v=w --field=", {"fields": ["-x", "y=z", "v=w", ""]}),
        ("a --row-count=1 --row-count 3", {"row_count": 3}),
        ("a -f --help -- --repair --", {"fields": ["--help"], "inputs": ["--repair", "--"]}),
    ],
)
def test_options_may_stand_anywhere_and_take_any_value(words, values):
    assert parse(command, words.split()) == {"file": Path("a"), **values}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "FILE is missing"),
        ("a --row", "there is no option --row"),
        ("a -f", "-f needs a value"),
        ("a --repair=no", "--repair takes no value"),
        ("a --row-count 0", "--row-count should be at least 1, not `0`"),
        (
            "a --row-count http://ann:hunter2@h",
            "--row-count should be a whole number, not `http://ann:***@h`",
        ),
    ],
)
def test_a_fault_names_its_option(words, message):
    with pytest.raises(BadParameter) as caught:
        parse(command, words.split())
    assert str(caught.value) == message


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(reactag, name):
    assert f"\n  {name} " in reactag("--help")[1]
    status, out, _ = reactag(name, "--help")
    assert (status, out.startswith(f"Usage: reactag {name} [OPTIONS]")) == (0, True)
