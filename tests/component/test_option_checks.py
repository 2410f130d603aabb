import inspect
import pickle
from decimal import Decimal
from pathlib import Path
from types import MappingProxyType

import pytest

import reactag as rt
from reactag.component.declaration import Field, SecretStr
from reactag.component.option_errors import build
from reactag.component.options import Options


class Inner(Options):
    path: str
    inner: "dict[str, Inner] | None" = Field(default=None, min_length=1)


class Sample(Options):
    text: str | None = None
    count: int = Field(default=1, ge=0)
    seconds: float = Field(default=1, gt=0)
    flag: bool = False
    names: str | list[str] = Field(default=[])
    either: str | int = 0
    token: SecretStr | None = None
    inner: Inner | None = None


@pytest.mark.parametrize(
    ("option", "given", "taken"),
    [
        ("text", 7, "7"),
        ("text", b"a", "a"),
        ("text", Decimal("1.10"), "1.10"),
        ("count", " 1_000 ", 1000),
        ("count", "2.0", 2),
        ("count", 2.0, 2),
        ("seconds", "1e3", 1000.0),
        ("flag", "Yes", True),
        ("flag", 0, False),
        ("names", ("a", 1), ["a", "1"]),
        ("names", {"a": 1}.keys(), ["a"]),
        ("either", 3, 3),
        ("either", "3", "3"),
        ("inner", MappingProxyType({"path": 1}), Inner(path="1")),
    ],
)
def test_a_value_that_can_mean_one_thing_is_converted(option, given, taken):
    value = getattr(build(Sample, {option: given}, "sample"), option)
    assert (value, type(value)) == (taken, type(taken))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"text": True}, "`text` should be text"),
        ({"text": Path("a")}, "`text` should be text"),
        ({"count": 1.5}, "`count` should be a whole number"),
        ({"count": None}, "`count` has no value"),
        ({"count": -1}, "`count` should be greater than or equal to 0"),
        ({"seconds": float("nan")}, "`seconds` should be greater than 0"),
        ({"flag": 2}, "`flag` should be true or false"),
        ({"names": ["a", []]}, "`names.1` should be text"),
        ({"inner": {}}, "`inner.path` is missing"),
        ({"inner": {"path": "a", "inner": {}}}, "`inner.inner` should not be empty"),
        ({"inner": {"path": "a", "pth": 1}}, "`inner` has no option `pth`\nhint: did you mean `path`?"),
        ({"flag": "x", "count": "x"}, "`count` should be a whole number\n`flag` should be true or false"),
    ],
)
def test_every_fault_is_named_with_its_keys(values, message):
    with pytest.raises(rt.SpecError) as caught:
        build(Sample, values, "sample")
    assert str(caught.value) == message


def test_options_are_frozen_values_that_pickle_and_hide_secrets():
    sample = Sample(token="hunter2", text="https://ann:hunter2@h.test/")
    assert pickle.loads(pickle.dumps(sample)) == sample != sample.model_copy(update={"count": 2})
    assert (sample.model_fields_set, "hunter2" in repr(sample)) == ({"token", "text"}, False)
    assert sample.names is not Sample().names
    with pytest.raises(AttributeError):
        sample.count = 2


@pytest.mark.parametrize(("size", "count"), [("64MiB", 64 << 20), ("1.5 kB", 1500), ("1_000", 1000), (7, 7)])
def test_a_limit_may_have_a_unit(size, count):
    assert rt.read("a").with_options(limits={"held": size}).settings.limits.held == count


def test_a_steps_function_has_its_options_as_its_signature():
    assert str(inspect.signature(rt.limit)) == "(count) -> reactag.api.flow.Flow"
    assert str(inspect.signature(rt.merge)) == "(*flows, by=None) -> reactag.api.flow.Flow"


def test_a_label_cuts_a_long_argument():
    assert rt.extract("a | " * 1000 + "b").steps[0].label == f"extract {'a | ' * 50}..."
