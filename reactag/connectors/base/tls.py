"""The option `tls`, for listeners and for clients of brokers."""

import ssl
from pathlib import Path

from reactag.component.declaration import Field
from reactag.component.options import Context, FilePath, OptionError, Options
from reactag.connectors.base.urls import reason
from reactag.errors import Error


class Tls(Options):
    """The files for TLS, in PEM form."""

    cert: FilePath | None = Field(default=None, description="This side's certificate, with its chain.")
    key: FilePath | None = Field(default=None, description="Its private key, unless that is in `cert`.")
    ca: FilePath | None = Field(
        default=None,
        description="The authorities that the other side's certificate must come from. "
        "With it, a listener asks each client for one.",
    )

    def files(self, context: Context) -> dict[str, Path]:
        """Return the paths of the files that are given, by the name of their option."""
        found = {option: context.path(path) for option, path in self if path}
        for option, path in found.items():
            if not path.is_file():
                raise OptionError(("tls", option), f"there is no file {path}")
        if self.key and not self.cert:
            raise OptionError(("tls", "key"), "a `key` needs its `cert`")
        return found

    def context(self, context: Context, *, server: bool, password: str | None = None) -> ssl.SSLContext:
        if server and not self.cert:
            raise OptionError("tls", "a listener's `tls` needs `cert` and `key`")
        files = self.files(context)
        purpose = ssl.Purpose.CLIENT_AUTH if server else ssl.Purpose.SERVER_AUTH
        try:
            made = ssl.create_default_context(purpose, cafile=files.get("ca"))
            if self.cert:
                made.load_cert_chain(files["cert"], files.get("key"), password or _no_password)
        except (OSError, Error) as error:
            raise OptionError("tls", f"these files cannot be used for TLS: {reason(error)}") from None
        if server and self.ca:
            made.verify_mode = ssl.CERT_REQUIRED
        return made


def _no_password() -> str:
    raise Error("the key is encrypted")  # or OpenSSL would wait for someone to type one
