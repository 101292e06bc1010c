"""Keeps the secrets that people put in URLs out of our messages."""

import re

from dgrf.core.errors import DgrfError

# A secret key may hold a slash. `host:port/` is not a login, and nor is Azure's container@account.
_LOGIN = re.compile(r"(?<=://)[^/\s:@]*:(?!\d{1,5}/)\S*@|(?<=s3://)[^/\s]*@|(?<=gs://)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*")
_SIGNED = re.compile(r"\?(.*&)?[\w-]*(sig|key|secret|token|pass|credential)[\w-]*=", re.I)


def without_secrets(text: str) -> str:
    """`text` without the login and the query of any URL in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


def refuse_secrets(url: str) -> None:
    if _LOGIN.search(url) or _SIGNED.search(url):
        raise DgrfError(
            "The store's URL holds a key or a token, which would end up in logs. Take it out, and "
            "give it in storage_options or in the environment."
        )
