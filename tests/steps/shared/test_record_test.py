import pytest

from reactag.kernel.batch.naming import Name
from reactag.steps.shared.record_test import RecordTest

PATH = [Name("u", "feed"), Name("u", "shop"), Name("v", "item", "p"), Name("u", "title")]


@pytest.mark.parametrize(
    ("pattern", "depths"),
    [
        ("/*", [1]),
        ("/feed/*", [2]),
        ("/shop", []),
        ("shop | title", [2, 4]),
        ("item", []),
        ("q:item[title = 'x']", [3]),
        ("/feed//title", [4]),
        ("//shop/p:item/@id", [3]),
        ("title/text()", [4]),
        ("*[@id]", [2, 3, 4]),
    ],
)
def test_a_pattern_is_tried_on_the_names_of_the_open_elements(pattern, depths):
    is_record = RecordTest.of([pattern], {"q": "v"})
    assert [depth for depth in range(1, 5) if is_record(PATH[:depth])] == depths
