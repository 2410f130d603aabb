"""The attribution operations of Sarasa and Sierra (section 3), under two interchangeable strategies.

A parser of any kind calls them to build the graph of attribute instances as it reads. Neither strategy
recurses, an instance lets go of its dependencies once it has a value, and an exception is raised only
where a value that it spoiled is asked for. Python's own counting of references stands in for `release`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NoReturn

from reactag.errors import Error, InputError

UNSET: Any = object()
CAUGHT = (Exception, SystemExit)
"""What users' code may raise. Past a worker thread, `sys.exit()` would come out as a traceback."""


class Failed(Exception):
    """Stands in for a value whose computation raised an error, and holds that error."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def throw(self) -> NoReturn:
        raise self.with_traceback(None)


class Instance:
    """One attribute of one node."""

    __slots__ = ("function", "inputs", "missing", "observers", "value")

    def __init__(self, function: Callable[..., Any] | None = None, inputs: tuple[Any, ...] = ()) -> None:
        self.value = UNSET
        self.function = function
        self.inputs = inputs
        """Instances, or else values."""
        self.missing = 0
        self.observers: list[Instance] | None = None


class Operations(ABC):
    def context(self, *names: str) -> Any:
        """Returns a fresh instance for each attribute of a symbol, under the attribute's name."""
        return SimpleNamespace(**{name: Instance() for name in names})

    def dependency(self, instance: Instance, *on: Instance) -> None:
        """Adds arguments for the function that the instance will be given."""
        if instance.function is not None or instance.value is not UNSET:
            raise Error("an instance's dependencies must all be given before its function or value")
        instance.inputs += on

    def instrument(self, instance: Instance, function: Callable[..., Any]) -> None:
        """Gives the function that computes the instance from the values of its dependencies."""
        if instance.function is not None or instance.value is not UNSET:
            raise Error("this instance has its function or value already")
        instance.function = _strict(function)
        self._instrumented(instance)

    def set(self, instance: Instance, value: Any) -> None:
        """Gives an instance its value outright, as for a token's text."""
        self.instrument(instance, lambda *_: value)

    def value(self, instance: Instance) -> Any:
        if not self.settle([instance]):
            raise Error("the value depends on itself, or on an instance that has no function or value yet")
        if instance.value.__class__ is Failed:
            raise instance.value.error
        return instance.value

    def fulfil(self, promise: Instance, source: Any) -> None:
        """Gives a promise that instance's value, unless it has a source already. Compiled grammars use it."""
        if promise.function is None and promise.value is UNSET:
            promise.function, promise.inputs = _same, (source,)
            self._instrumented(promise)

    @abstractmethod
    def define(self, function: Callable[..., Any], *inputs: Any) -> Any:
        """Returns an instance for the function, or its value if that is known already.

        Compiled grammars use it.

        The function raises nothing; it is given, and may give, a `Failed`.
        """

    @abstractmethod
    def settle(self, wanted: list[Instance]) -> bool:
        """Returns whether all these instances have values now.

        If not, the list is left ready for another try.
        """

    @abstractmethod
    def _instrumented(self, instance: Instance) -> None: ...


class DataDriven(Operations):
    """Computes each value as soon as its inputs exist."""

    def define(self, function: Callable[..., Any], *inputs: Any) -> Any:
        values = []
        for each in inputs:
            if each.__class__ is Instance and (each := each.value) is UNSET:
                self._instrumented(instance := Instance(function, inputs))
                return instance
            values.append(each)
        return function(*values)

    def settle(self, wanted: list[Instance]) -> bool:
        while wanted and wanted[-1].value is not UNSET:
            wanted.pop()
        return not wanted

    def _instrumented(self, instance: Instance) -> None:
        for each in instance.inputs:
            if each.__class__ is Instance and each.value is UNSET:
                instance.missing += 1
                if each.observers is None:
                    each.observers = [instance]
                else:
                    each.observers.append(instance)
        ready = [] if instance.missing else [instance]
        while ready:
            _compute(instance := ready.pop())
            for observer in instance.observers or ():
                observer.missing -= 1
                if not observer.missing:
                    ready.append(observer)
            instance.observers = None


class DemandDriven(Operations):
    """Computes a value only when it is asked for."""

    def define(self, function: Callable[..., Any], *inputs: Any) -> Any:
        return Instance(function, inputs)

    def settle(self, wanted: list[Instance]) -> bool:
        # `missing` is the depth at which an instance began to wait. To meet it again above there is a cycle.
        while wanted:
            instance, depth = wanted[-1], len(wanted)
            if instance.value is UNSET:
                began = instance.missing
                if instance.function is None or (0 < began < depth and wanted[began - 1] is instance):
                    return False
                for each in instance.inputs:
                    if each.__class__ is Instance and each.value is UNSET:
                        wanted.append(each)
                if len(wanted) > depth:
                    instance.missing = depth
                    continue
                _compute(instance)
            wanted.pop()
        return True

    def _instrumented(self, instance: Instance) -> None:
        pass


def cause_of(error: BaseException) -> str:
    """Returns the text by which an error message describes an exception from a user's code."""
    if isinstance(error, Error):
        return error.message if isinstance(error, InputError) else str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def values_of(inputs: tuple[Any, ...]) -> list[Any]:
    return [each.value if each.__class__ is Instance else each for each in inputs]


def _compute(instance: Instance) -> None:
    instance.value = instance.function(*values_of(instance.inputs))  # type: ignore[misc]
    instance.function, instance.inputs = None, ()


def _same(value: Any) -> Any:
    return value


def _strict(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        for each in values:
            if each.__class__ is Failed:
                return each
        try:
            return function(*values)
        except Exception as error:
            return Failed(error)

    return apply
