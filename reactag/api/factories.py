"""The functions that make flows. Each takes its signature and documentation from its step's model."""

import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from reactag.api.flow import Flow, common_settings
from reactag.component.option_errors import build
from reactag.component.options import Step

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
    """The second form is for pydantic's mypy plugin, under which a model takes no positional argument."""
    argument = model.argument()

    def make(*given: Any, **options: Any) -> Flow:
        if len(given) > 1 or (given and argument in options):
            raise TypeError(f"{model.name}() takes one positional argument, `{argument}`")
        return Flow(
            (build(model, dict(zip([argument], given, strict=False)) | options, model.name, argument),)
        )

    return _describe(make, model, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def join_factory(model: type[Step]) -> Callable[..., Flow]:
    def make(*given: Any, **options: Any) -> Flow:
        flows = tuple(given[0]) if len(given) == 1 and isinstance(given[0], list | tuple) else given
        if not all(isinstance(flow, Flow) for flow in flows):
            raise TypeError(f"{model.name}() takes flows")
        numbers = tuple(str(number) for number, _ in enumerate(flows, 1))
        join = build(model, {**options, "flows": numbers}, model.name, "flows")
        return Flow((join,), flows, common_settings(flows))

    return _describe(make, model, inspect.Parameter.VAR_POSITIONAL)


def _describe(function: Any, model: type[Step], kind: Any) -> Callable[..., Flow]:
    fields = {model.argument(): model.model_fields[model.argument()], **model.model_fields}
    parameters = [
        inspect.Parameter(
            name,
            kind if name == model.argument() else inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty
            if field.is_required()
            else field.get_default(call_default_factory=True),
        )
        for name, field in fields.items()
    ]
    lines = (f"{name}: {field.description}" for name, field in fields.items())
    function.__module__, function.__name__, function.__qualname__ = "reactag", model.name, model.name
    function.__doc__ = "\n".join([inspect.cleandoc(model.__doc__ or ""), "", *lines])
    function.__signature__ = inspect.Signature(parameters, return_annotation=Flow)
    return cast(Callable[..., Flow], function)
