import io

import pytest

import reactag as rt


@rt.step(takes="events", gives="events")
async def same(events):
    async for event in events:
        yield event


@rt.step(takes="events", gives="records")
async def texts(events, suffix=""):
    async for event in events:
        if isinstance(event, rt.Text):
            yield event.value + suffix


@rt.step(takes="records", gives="records")
async def total(records):
    yield sum([record async for record in records])


def test_a_step_that_changes_nothing_gives_an_exact_copy():
    document = (
        b'<!--before-->\n<!DOCTYPE a [<!ENTITY e "x">]>\n'
        b'<a xmlns="d" xmlns:p="u" xmlns:unused="v" xml:lang="en">'
        b'<p:b p:x="1">t</p:b><?go?></a>\n<!--after-->\n'
    )
    out = io.BytesIO()
    (rt.read(document) | same() | rt.write(out)).run_sync()
    assert out.getvalue() == document


def test_a_step_takes_options():
    assert list(rt.read(b"<a>x<b>y</b></a>") | texts("!")) == ["x!", "y!"]
    assert list(rt.read(b"<a>x</a>") | texts(suffix="?")) == ["x?"]
    with pytest.raises(rt.SpecError, match="unexpected keyword argument 'prefix'"):
        list(rt.read(b"<a/>") | texts(prefix=""))


def test_a_step_may_give_its_output_after_all_input():
    assert list(rt.records(range(10_000)) | total()) == [sum(range(10_000))]
    assert list(rt.records([]) | total()) == [0]


def test_each_input_keeps_its_own_output_through_a_step(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.xml").write_text(f"<r>{name}</r>")
    (rt.read(tmp_path / "*.xml") | texts() | rt.write(tmp_path / "{name}.jsonl")).run_sync()
    assert [(tmp_path / f"{name}.jsonl").read_text() for name in "ab"] == ['"a"\n', '"b"\n']


def test_a_step_cannot_hide_that_its_input_failed():
    @rt.step(takes="events", gives="events")
    async def careless(events):
        try:
            async for _ in events:
                pass
        except Exception:
            yield rt.Comment("all is well")

    with pytest.raises(rt.InputError, match="truncated"):
        list(rt.read(b"<a>") | careless())


def test_a_step_of_the_wrong_kind_is_refused():
    with pytest.raises(rt.SpecError, match="`total` takes records, but is given events"):
        list(rt.read(b"<a/>") | total())


def test_only_an_async_generator_makes_a_step():
    with pytest.raises(rt.SpecError, match="not an async generator"):
        rt.step(takes="records", gives="records")(lambda records: records)
