"""Libraries that come with an extra. A missing one is named with its install line."""

from reactag.errors import SpecError


def require(module: str, extra: str, purpose: str) -> None:
    """Checks that `module` is there, without the cost of importing it. `purpose` reads "writing Parquet"."""
    from importlib.util import find_spec

    if find_spec(module) is None:
        raise SpecError(f"{purpose} needs {module}", hint=f"pip install 'reactag[{extra}]'")
