"""Each test runs against the standard library's dataclasses too, which are the oracle."""

import copy
import dataclasses
import inspect
import pickle
from typing import ClassVar

import pytest

from reactag import sax, structs


@pytest.fixture(params=[dataclasses, structs], ids=["standard", "ours"])
def library(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["dict", "slots"])
def point(library, request):
    @library.dataclass(frozen=True, slots=request.param)
    class Point:
        kind: ClassVar[str] = "point"
        x: int
        y: float = 0
        tags: tuple = library.field(default_factory=tuple, repr=False)
        at: int = library.field(default=0, compare=False, kw_only=True)

    return Point


def test_fields_have_their_defaults_and_order(point):
    assert list(inspect.signature(point).parameters) == ["x", "y", "tags", "at"]
    assert point.__match_args__ == ("x", "y", "tags")
    assert repr(point(1, at=3)).endswith("Point(x=1, y=0, at=3)")
    with pytest.raises(TypeError, match=r"Point.__init__\(\) takes from 2 to 4 positional"):
        point(1, 2, (), 4)


def test_values_compare_by_the_fields_that_count(library, point):
    y = (
        0.5 if library is dataclasses else float("nan")
    )  # from Python 3.13, a standard one with NaN is unequal
    assert {point(1, y), point(1, y, at=2), point(2)} == {point(2), point(1, y)}
    assert point(1) != (1, 0, ())


def test_a_frozen_value_is_changed_only_by_copying(library, point):
    with pytest.raises(dataclasses.FrozenInstanceError):
        point(1).x = 2
    assert library.replace(point(1, 2), x=3) == dataclasses.replace(point(1, 2), x=3) == point(3, 2)
    assert copy.deepcopy(point(1, 2)) == point(1, 2)


def test_the_standard_functions_see_a_dataclass(point):
    assert dataclasses.asdict(point(1)) == {"x": 1, "y": 0, "tags": (), "at": 0}
    assert [(each.name, each.type) for each in dataclasses.fields(point)][:2] == [("x", int), ("y", float)]


@pytest.mark.parametrize("subclassing", [None, dataclasses], ids=["same", "standard"])
def test_a_subclass_adds_fields(library, subclassing):
    @library.dataclass
    class Base:
        items: list = library.field(default_factory=list)

        def __post_init__(self):
            self.count = len(self.items)

    @(subclassing or library).dataclass(eq=False)
    class Derived(Base):
        name: str = "a"

    made = library.replace(Derived([1]), name="b")
    assert (made.items, made.count, made.name) == ([1], 1, "b")
    assert Base().items is not Base().items
    assert Base.__hash__ is None


def test_a_mutable_default_is_refused(library):
    with pytest.raises(ValueError, match="default_factory"):
        library.dataclass(type("Bad", (), {"__annotations__": {"items": list}, "items": []}))


def test_events_unpickle_from_either_form_of_state():
    standard = b"creactag.sax\nEnd\n)\x81](Va\nVp\neb."
    assert pickle.loads(standard).prefix == "p"
    assert pickle.loads(pickle.dumps(sax.Start("a", {"b": "c"}))) == sax.Start("a", {"b": "c"})
