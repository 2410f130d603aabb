"""Checks that an optional library is installed, and says which extra brings it if it is not."""

from reactag.errors import SpecError


def require(module: str, extra: str, purpose: str) -> None:
    """Raise if `module` is absent, without importing it. `purpose` is a phrase like "writing Parquet"."""
    from importlib.util import find_spec

    if find_spec(module) is None:
        raise SpecError(f"{purpose} needs {module}", hint=f"pip install 'reactag[{extra}]'")
