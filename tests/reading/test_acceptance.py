"""The cases of faulty input. What each should give is checked through the command, in the folder above."""

from ruamel.yaml import YAML

from tests.reading.driving import outcome


def cases(shared):
    for source in sorted(shared.glob("acceptance/input/*/in.*")):
        spec = source.with_name("spec.yaml")
        steps = YAML(typ="safe").load(spec)["steps"] if spec.exists() else [{}]
        options = {key: value for key, value in steps[0].items() if "read" in steps[0] and key != "read"}
        yield source, options


def result(source, step, options):
    seen, error = outcome(source.read_bytes(), step, folder=source.parent, **options)
    return seen, error and (error.message, error.line, error.element, error.hint)


def test_each_case_gives_the_same_with_either_reader_and_a_byte_at_a_time(shared, monkeypatch):
    found = list(cases(shared))
    assert found
    for source, options in found:
        monkeypatch.setenv("REACTAG_READER", "native")
        expected = result(source, None, options)
        for reader in ("native", "portable"):
            monkeypatch.setenv("REACTAG_READER", reader)
            assert result(source, 1, options) == expected, (source.parent.name, reader)
