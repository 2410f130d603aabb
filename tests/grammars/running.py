"""Runs one step on bytes, with no network of channels around it."""

from reactag.component.items import Begin, Letter
from reactag.component.options import Context
from reactag.errors import InputError
from reactag.kernel.batch.batch import Batch
from reactag.kernel.output.xml import Writer
from reactag.reading import Reader, ReadOptions
from reactag.steps.transform.grammar import Grammar

LOOKING_RIGHT = ["auto", "data", "demand", "zipper"]
EVERY = ["stack", *LOOKING_RIGHT]


def batches(xml, size=None, folder=None, **options):
    data, reader = xml.encode() if isinstance(xml, str) else xml, Reader(ReadOptions(**options))
    reader.begin("in.xml", folder)
    for at in range(0, len(data), size or len(data)):
        yield from reader.feed(data[at : at + (size or len(data))])
    yield from reader.finish()


def outcome(stage, xml, size=None, folder=None, **options):
    """What the stage gives, as records or XML text, and the error that ended it."""
    processor, items, error = stage.start(), [], None
    processor.begin(Begin("in.xml", folder))
    try:
        for batch in batches(xml, size, folder, **options):
            for item in processor.feed(batch):
                items.append(item)
    except InputError as caught:
        error = caught
    if stage.gives != "records":
        writer = Writer(line_ends=False)
        return b"".join(writer.write(each) for each in items if isinstance(each, Batch)).decode(), error
    return [
        value for each in items for value in ([each] if isinstance(each, Letter) else each.values())
    ], error


def stage_of(grammar, evaluator="auto", **settings):
    return Grammar(text=grammar, evaluator=evaluator).compile(Context(**settings))


def run(grammar, xml, evaluator="auto", size=None, **settings):
    result, error = outcome(stage_of(grammar, evaluator, **settings), xml, size)
    if error:
        raise error
    return result
