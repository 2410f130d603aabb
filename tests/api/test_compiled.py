import io
import os
import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import reactag as rt

ORDER = rt.drop("note") | rt.extract("order", fields={"id": "@id"})
FIELDS = {"n": {"path": "@n", "type": "int"}, "at": "position()", "b": {"path": "b", "many": True}}
FLOWS = {
    "fields": rt.extract("a", fields=FIELDS),
    "whole": rt.unwrap("c") | rt.extract("a"),
    "limit": rt.extract("b", fields={"text": "."}) | rt.limit(2),
    "functions": rt.split("a") | rt.map(len) | rt.filter(bool),
    "rules": rt.drop("*[not(node())]") | rt.rename({"a": "z"}),
    "held": rt.rules(text="a => <*>{reverse(*)}</*>"),
    "keep": rt.keep("b"),
}


def element(chance, depth=0):
    name, number = chance.choice("abc"), chance.choice(["1", "22", "3", "4", "5", "x"])
    children = (element(chance, depth + 1) for _ in range(chance.randrange(4 - depth)))
    return f'<{name} n="{number}">{chance.choice(["", "é", "&lt;"])}{"".join(children)}</{name}>'


def document(chance):
    data = f"<r>{element(chance)}{element(chance)}</r>".encode()
    at = chance.randrange(len(data))
    return chance.choice([data, data, data, b"<!DOCTYPE r>" + data, data[:at], data[:at] + b"<" + data[at:]])


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except rt.InputError as error:
        return error.message, error.line, error.record


def by_a_run(flow, data, gives_xml):
    if not gives_xml:
        return list(rt.read(data) | flow)
    output = io.BytesIO()
    (rt.read(data) | flow | rt.write(output)).run_sync()
    return output.getvalue()


def in_pieces(compiled, data, size):
    parser = compiled.parser()
    result = parser.feed(b"")
    for start in range(0, len(data), size):
        result += parser.feed(data[start : start + size])
    return result + parser.close()


@pytest.mark.parametrize("name", FLOWS)
def test_calls_and_parsers_give_what_a_run_gives_whatever_came_before(name):
    chance, compiled = random.Random(name), FLOWS[name].compile()
    gives_xml = isinstance(compiled(b"<r/>"), bytes)
    for _ in range(15 * int(os.environ.get("REACTAG_FUZZ", 1))):
        data = document(chance)
        expected = outcome(by_a_run, FLOWS[name], data, gives_xml)
        if gives_xml and "no root element" in str(expected):  # only a file must have one
            continue
        assert outcome(compiled, data) == expected, data
        assert outcome(in_pieces, compiled, data, chance.randint(1, 40)) == expected, data


def test_a_call_gives_records_or_xml_and_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", None)
    assert ORDER.compile()(b"<order id='1'/>") == [{"id": "1"}]
    assert rt.drop("note").compile()(memoryview(b"<a><note/>b</a>")) == b"<a>b</a>\n"


def test_a_parser_gives_each_record_as_soon_as_it_ends():
    parser = ORDER.compile().parser()
    assert parser.feed(b"<orders><order id='1'/><order id='2'>") == [{"id": "1"}]
    assert parser.feed(b"</order></orders>") == [{"id": "2"}]
    assert parser.close() == parser.close() == []
    with pytest.raises(ValueError, match="closed"):
        parser.feed(b"<order/>")


def test_a_parser_that_failed_goes_on_failing():
    parser = ORDER.compile().parser()
    for call in (lambda: parser.feed(b"<a></b>"), lambda: parser.feed(b"</a>"), parser.close):
        with pytest.raises(rt.InputError, match="line 1"):
            call()


def test_many_threads_each_get_their_own_result():
    order = ORDER.compile()

    def call(number):
        return outcome(order, b"<order id='%d'/>" % number if number % 7 else b"<order")

    with ThreadPoolExecutor(8) as threads:
        results = list(threads.map(call, range(1000)))
    assert all(result == [{"id": str(number)}] for number, result in enumerate(results) if number % 7)
    assert len(set(results[::7])) == 1


def test_a_function_may_call_the_flow_that_called_it():
    def nested(record):
        return order(record["inner"].encode()) if record["inner"] else "end"

    order = (rt.extract("a", fields={"inner": "."}) | rt.map(nested)).compile()
    assert order(b"<a>&lt;a/></a>") == [["end"]]


def test_it_takes_the_options_of_read_and_of_the_flow_and_pickles():
    flow = rt.extract("p:a", fields={"text": "."}).with_options(namespaces={"p": "u"}, limits={"depth": 2})
    compiled = pickle.loads(pickle.dumps(flow.compile(repair=True)))
    assert compiled(b"<a xmlns='u'>R & D</a>") == [{"text": "R & D"}]
    with pytest.raises(rt.InputError, match="limit `depth`"):
        compiled(b"<a><a><a/></a></a>")


async def later(record):
    return record


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (rt.read("a.xml") | ORDER, "starts with `read`"),
        (ORDER | rt.write("a.jsonl"), "ends in `write`"),
        (ORDER | rt.map(later), "`map later` needs an event loop"),
        (ORDER.with_options(dead_letters="a.jsonl"), "no `dead_letters`"),
        (rt.limit(1), "takes records"),
    ],
)
def test_what_cannot_be_compiled_is_refused_by_name(flow, words):
    with pytest.raises(rt.SpecError, match=words):
        flow.compile()


def test_text_is_not_taken_for_bytes():
    with pytest.raises(TypeError, match="as bytes, not str"):
        ORDER.compile()("<order/>")
