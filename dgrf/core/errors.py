"""The one error and the one warning that dgrf raises on its own account."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DgrfError(ValueError):
    """A request that dgrf refuses. The message names the value at fault and the remedy."""


class DgrfWarning(UserWarning):
    """A result that differs from what was asked for, or input that looks mistaken."""


def warn(message: str) -> None:
    """Issue a `DgrfWarning` that points at the user's line, however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DgrfWarning, stacklevel=level)
