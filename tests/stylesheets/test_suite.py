"""The XSLT 1.0 cases of Xalan and libxslt, each as it comes and again cut wherever the sheet allows."""

import io
import tarfile
from collections import Counter

import pytest

import reactag as rt
from tests.stylesheets.harness import batches_of, compiled, way_of


def differences(shared, folder, every):
    with tarfile.open(shared / "corpus" / "xslt-suite.tar.gz") as archive:
        cases = sorted(name.rpartition("/")[0] for name in archive.getnames() if name.endswith("/sheet.xsl"))
        chosen = set(cases[::every])
        archive.extractall(
            folder, [each for each in archive if each.name.rpartition("/")[0] in chosen], filter="data"
        )
    wrong, ways = set(), Counter()
    for case in (folder / name for name in sorted(chosen)):
        ways[way_of(compiled(case / "sheet.xsl"))] += 1
        for weight in (0, 1 << 20):
            output = io.BytesIO()
            with batches_of(weight) as jobs:
                (rt.read(case / "in.xml") | rt.xslt(case / "sheet.xsl") | rt.write(output)).run_sync()
            ways["really cut"] += weight == 0 and len(jobs) > 1
            if output.getvalue() != (case / "expected.out").read_bytes():
                wrong.add(f"{case.parent.name}/{case.name}")
    print(dict(ways))
    return wrong, ways


def test_a_sample_of_the_suite_gives_libxslts_bytes(shared, tmp_path):
    wrong, ways = differences(shared, tmp_path, 25)
    assert not wrong
    assert all(ways[way] for way in ("machine", "batches", "tree", "really cut"))


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_whole_suite_gives_libxslts_bytes(shared, tmp_path):
    assert not differences(shared, tmp_path, 1)[0]
