import re
from pathlib import Path

import pytest

from reactag.errors import InputError, InternalError
from reactag.kernel.batch.batch import Builder, Kind
from reactag.kernel.batch.names import Names
from reactag.kernel.machine import program
from reactag.kernel.machine.machine import Machine
from reactag.kernel.machine.program import NamePart, Op, Sort
from reactag.limits import Limits
from reactag.reading import parse
from tests.fstm.harness import stages, written


def test_the_machine_numbers_instructions_as_programs_do():
    declared = re.findall(
        r"^ +(\w+)", Path(program.__file__).with_name("opcodes.pxi").read_text(), re.MULTILINE
    )
    assert declared == [
        f"{kind.__name__.removeprefix('Name').upper()}_{each.name}"
        for kind in (Op, Sort, program.Control, NamePart)
        for each in kind
    ]


def run(processor, document):
    return [out for batch in parse(document) for out in processor.feed(batch)]


def test_a_machine_that_is_reset_after_an_error_starts_clean():
    processor = stages("i => <i>{string(../h)}{b}{a}</i>\nh => ()")[0].start()
    with pytest.raises(InputError):
        run(processor, "<r><i><a/><b><i/><h>late</h></b></i></r>")
    processor.reset()
    assert processor.held == 0
    assert written(run(processor, "<r><h>x</h><i><a/><b/></i></r>")) == "<r><i>x<b/><a/></i></r>"


def test_an_element_outside_any_document_is_refused():
    builder = Builder(Names())
    builder.add(Kind.OPEN, builder.names.intern("", "a", ""))
    with pytest.raises(InputError, match="outside any document"):
        list(stages("a => ()")[0].start().feed(builder.take()))


def test_a_held_document_comes_out_in_bounded_batches_of_whole_tags():
    processor = stages("/r => <r>{reverse(*)}</r>")[0].start()
    batches = run(processor, "<r>" + "".join(f'<a n="{n}" m=""/>' for n in range(100_000)) + "</r>")
    assert max(batch.nbytes for batch in batches) < 5 << 20 < sum(batch.nbytes for batch in batches)
    assert all(next(iter(batch))[0] != Kind.ATTRIBUTE for batch in batches)
    assert (
        written(batches) == "<r>" + "".join(f'<a n="{n}" m=""/>' for n in reversed(range(100_000))) + "</r>"
    )
    assert processor.held == 0


def test_a_small_input_that_gives_much_output_gives_it_in_bounded_batches():
    processor = stages("i => {string(/r/h)}")[0].start()
    batches = parse(f"<r><h>{'x' * 50_000}</h>{'<i/>' * 2000}</r>")
    sizes = [out.nbytes for batch in batches for out in processor.feed(batch)]
    assert max(sizes) < 5 << 20
    assert sum(sizes) > 100_000_000


def test_many_distinct_names_share_a_few_transitions():
    processor = stages("n7 => ()")[0].start()
    result = written(run(processor, "<r>" + "".join(f"<n{n}/>" for n in range(5000)) + "</r>"))
    assert result.count("<n") == 4999
    assert len(processor.transducer.transitions) < 30


@pytest.mark.parametrize(
    ("on_open", "complaint"),
    [
        ([(program.Op.COPY, 0)], "do not balance"),
        ([(program.Op.NEW, 1, program.Sort.HOLD, 0), (program.Op.COPY, 1)], "still held"),
    ],
)
def test_a_program_that_loses_output_is_an_internal_error(on_open, complaint):
    class Faulty:
        start, tests = 1, ()

        def transition(self, state, symbol, answers):
            return [*(on_open if symbol.kind == Kind.OPEN else []), (program.Op.NEXT, 1)]

    machine = Machine(Faulty(), Limits())
    with pytest.raises(InternalError, match=complaint):
        [list(machine.feed(batch)) for batch in parse("<r/>")]
