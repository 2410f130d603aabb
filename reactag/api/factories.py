"""The functions that make flows. Each takes its signature and documentation from its step's model."""

from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from reactag.api.flow import Flow, common_settings
from reactag.component.declaration import FieldInfo
from reactag.component.option_errors import build
from reactag.component.options import Step
from reactag.structs import dataclass

Argument = TypeVar("Argument", contravariant=True)
P = ParamSpec("P")


class Factory(Protocol[Argument, P]):
    @overload
    def __call__(self, argument: Argument, /, *args: P.args, **options: P.kwargs) -> Flow: ...
    @overload
    def __call__(self, **options: Any) -> Flow: ...


@overload
def factory(model: Callable[Concatenate[Argument, P], Step]) -> Factory[Argument, P]: ...
@overload
def factory(model: type[Step]) -> Callable[..., Flow]: ...
def factory(model: Any) -> Any:
    argument = model.argument()

    def make(*given: Any, **options: Any) -> Flow:
        if len(given) > 1 or (given and argument in options):
            raise TypeError(f"{model.name}() takes one positional argument, `{argument}`")
        values = dict(zip([argument], given, strict=False)) | options
        flows = _named_flows(model, values.pop(model.flows_option, None) or None)
        values |= {model.flows_option: tuple(flows)} if flows else {}
        step = build(model, values, model.name, argument)
        return Flow((step,), tuple(flows.values()), common_settings(flows.values()))

    return _describe(make, model, "POSITIONAL_OR_KEYWORD")


def _named_flows(model: type[Step], flows: object) -> Mapping[str, Flow]:
    if flows is None or (
        isinstance(flows, Mapping) and all(isinstance(each, Flow) for each in flows.values())
    ):
        return flows or {}
    raise TypeError(f"{model.name}() takes `{model.flows_option}` as a mapping from names to flows")


def join_factory(model: type[Step]) -> Callable[..., Flow]:
    def make(*given: Any, **options: Any) -> Flow:
        flows = tuple(given[0]) if len(given) == 1 and isinstance(given[0], list | tuple) else given
        if not all(isinstance(flow, Flow) for flow in flows):
            raise TypeError(f"{model.name}() takes flows")
        numbers = tuple(str(number) for number, _ in enumerate(flows, 1))
        join = build(model, {**options, "flows": numbers}, model.name, "flows")
        return Flow((join,), flows, common_settings(flows))

    return _describe(make, model, "VAR_POSITIONAL")


def _describe(function: Any, model: type[Step], kind: str) -> Callable[..., Flow]:
    fields = {model.argument(): model.model_fields[model.argument()], **model.model_fields}
    summary = (line.removeprefix("    ") for line in (model.__doc__ or "").rstrip().splitlines())
    options = (f"{name}: {field.description}" for name, field in fields.items())
    function.__module__, function.__name__, function.__qualname__ = "reactag", model.name, model.name
    function.__doc__ = "\n".join([*summary, "", *options])
    function.__wrapped__ = _Signature(fields, kind)
    return cast(Callable[..., Flow], function)


@dataclass(frozen=True)
class _Signature:
    """Gives `inspect.signature` its answer on demand, as `inspect` is slow to import."""

    fields: dict[str, FieldInfo]
    kind: str
    """That of the first parameter. The others are keywords."""

    @property
    def __signature__(self) -> object:
        from inspect import Parameter, Signature

        parameters = [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY if index else getattr(Parameter, self.kind),
                default=Parameter.empty if field.is_required() else field.get_default(),
            )
            for index, (name, field) in enumerate(self.fields.items())
        ]
        return Signature(parameters, return_annotation=Flow)
