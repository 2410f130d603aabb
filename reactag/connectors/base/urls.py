"""Tells URLs from paths, and checks before a run that a file system is there for one."""

from reactag.connectors.base.extras import require
from reactag.errors import SpecError
from reactag.log import redact
from reactag.regex import lazy_regex

_SCHEME = lazy_regex(r"(?:\w+::)*([A-Za-z][\w+.-]+)://")


def scheme_of(place: object) -> str | None:
    """Return a URL's scheme, or None for a path. Of `postgresql+psycopg://`, it is what precedes the plus."""
    found = _SCHEME.match(place) if isinstance(place, str) else None
    return found[1].partition("+")[0].lower() if found else None


def require_file_system(scheme: str) -> None:
    require("fsspec", "fsspec", f"a URL that starts with {scheme}://")
    import fsspec

    try:
        fsspec.get_filesystem_class(scheme)
    except ValueError:
        raise SpecError(f"{scheme}:// is not a known kind of URL") from None
    except ImportError as error:
        raise SpecError(f"{scheme}:// needs another package", hint=str(error)) from None


def reason(error: Exception) -> str:
    """Return why an operation on a file or URL failed, with no secret in it."""
    if isinstance(error, OSError) and error.strerror:
        return redact(error.strerror)
    if isinstance(error, FileNotFoundError):  # fsspec gives only the path
        return "No such file or directory"
    return redact(str(error) or type(error).__name__)
