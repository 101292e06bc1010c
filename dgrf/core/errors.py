"""The one error and the one warning that dgrf raises on its own account."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DgrfError(ValueError):
    """A request that dgrf refuses. The message names the value at fault and the remedy.

    Examples
    --------
    >>> import dgrf
    >>> try:
    ...     dgrf.Data([0, 5], [1, 2], error_variance=-1)
    ... except dgrf.DgrfError as error:
    ...     print(error)
    error_variance must be 0 or more, not -1.
    """


class DgrfWarning(UserWarning):
    """A result that differs from what was asked for, or input that looks mistaken.

    ``warnings.simplefilter("error", dgrf.DgrfWarning)`` makes these fatal.

    Examples
    --------
    >>> import warnings
    >>> import dgrf
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     data = dgrf.Data([0, 5], [1, float("nan")])
    >>> caught[0].category is dgrf.DgrfWarning, data.dropped
    (True, 1)
    """


def warn(message: str) -> None:
    """Issue a `DgrfWarning` that points at the user's line, however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DgrfWarning, stacklevel=level)
