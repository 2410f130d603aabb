"""Runs a flow plainly and in splits, and gives all that a user could see of each run."""

from dataclasses import dataclass, field

from structlog import reset_defaults
from structlog.testing import capture_logs

import reactag as rt
from reactag.api.execution import execute_sync
from reactag.api.flow import common_settings
from reactag.parallel.options import Scaling
from reactag.runtime.graph import Plan
from reactag.runtime.planner import plan
from reactag.runtime.report import Report

ONE_PIECE = "in one piece"


@dataclass
class Outcome:
    files: dict
    error: str | None
    warnings: list
    splits: int = field(compare=False)
    apologies: list = field(compare=False)
    """The warnings that it ran in one piece."""


def outcome(build, folder, **scaling):
    """`build` makes a flow, a list of them or a plan, that writes into the folder that it is given."""
    out = folder / "out"
    out.mkdir(exist_ok=True)
    flows = build(out)
    flows = flows if isinstance(flows, list) else [flows]
    report, error = Report(), None
    with capture_logs() as logged:
        try:
            planned = flows[0] if isinstance(flows[0], Plan) else plan(flows, common_settings(flows))
            execute_sync(planned, Scaling(**{"workers": 1} | scaling), report)
        except (rt.Error, ArithmeticError) as raised:
            error = "\n".join([str(raised), *getattr(raised, "__notes__", ())])
            if isinstance(raised, rt.InputError) and raised.text:  # it ends where the bytes read so far do
                error = error.replace(f"\n    {raised.text}", "")
    reset_defaults()  # or structlog would count as set up by an application
    files = {}
    for path in filter(lambda path: path.is_file(), sorted(out.iterdir())):
        files[path.name] = _content(path)
        path.unlink()
    warnings = [line for line in logged if line["log_level"] == "warning"]
    apologies = [line["event"] for line in warnings if ONE_PIECE in line["event"]]
    others = sorted(str(sorted(line.items())) for line in warnings if ONE_PIECE not in line["event"])
    return Outcome(files, error, others, report.splits, apologies)


def _content(path):
    if path.suffix == ".parquet":
        from pyarrow import parquet

        return parquet.read_table(path).to_pylist()
    return path.read_bytes()


def same_as_plain(build, folder, **scaling):
    split = outcome(build, folder, **{"workers": 2, "block_size": 1024} | scaling)
    assert split == outcome(build, folder)
    return split


def items(start, stop):
    return b"".join(b'<item id="%d"><v>%d</v></item>\n' % (number, number) for number in range(start, stop))
