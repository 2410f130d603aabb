from reactag import Comment, End, Instruction, Start, Text
from reactag.kernel.batch.batch import Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.batch.objects import Decoder, weigh
from reactag.reading import parse


def decoded(batches):
    decoder = Decoder()
    return [event for batch in batches for events in decoder.decode(batch) for event in events]


def test_names_are_written_as_lxml_writes_them_with_the_prefix_beside():
    events = decoded(parse(b'<?go now?><p:a xmlns:p="u" p:x="1" y="2">hi<!--c--></p:a>'))
    assert events == [
        Instruction("go", "now"),
        Start("{u}a", {"{u}x": "1", "y": "2"}),
        Text("hi"),
        Comment("c"),
        End("{u}a"),
    ]
    assert (events[1].prefix, events[1].namespaces, events[-1].prefix) == ("p", {"p": "u"}, "p")


def test_a_text_that_is_cut_across_batches_comes_whole():
    builder = Builder(Names())
    builder.add(Kind.OPEN, builder.names.intern("", "a", ""))
    builder.add(Kind.TEXT, 0, b"one ")
    first = builder.take()
    builder.add(Kind.TEXT, 0, b"two")
    builder.add(Kind.CLOSE)
    assert decoded([first, builder.take()]) == [Start("a"), Text("one two"), End("a")]


def test_no_attribute_is_lost_between_two_lists_of_events():
    events = decoded(parse(b"<r>" + b'<a x="1" y="2">t</a>' * 2000 + b"</r>"))
    assert events[1:-1] == [Start("a", {"x": "1", "y": "2"}), Text("t"), End("a")] * 2000


def test_a_record_weighs_at_least_its_texts():
    assert weigh({"a": ["x" * 1000, ("y" * 1000,)]}) > 2000


def test_a_record_that_contains_itself_can_be_weighed():
    record = []
    record += [record] * 10
    assert weigh(record) > 0
