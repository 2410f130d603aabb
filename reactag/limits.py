"""The bounds on what one document may cost, and the refusal past them."""

from reactag.errors import InputError
from reactag.structs import dataclass

MIB = 1 << 20


@dataclass(eq=False)
class PastLimit(InputError):
    limit: str = ""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that any one document may need. Sizes are in bytes."""

    depth: int = 2_000
    """Elements open at once."""
    text: int = 256 * MIB
    """One text, comment or attribute value."""
    held: int = 1024 * MIB
    """What one step or channel holds back."""
    names: int = 1_000_000
    """Distinct names."""
    message: int = 64 * MIB
    """One network message, once unpacked."""
    expansion: int = 100
    """How many times its own size a document may grow through entities."""

    def refusal(self, limit: str, what: str) -> PastLimit:
        """Return the error for input past the named limit; `what` says what grew too large."""
        return PastLimit(
            f"{what} is past the limit `{limit}` ({getattr(self, limit):,})",
            hint=f"if the input is sound, raise it with `limits: {{{limit}: ...}}`",
            limit=limit,
        )
