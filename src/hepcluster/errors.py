"""The package's exceptions and warnings."""

__all__ = ["HepclusterError", "HepclusterWarning", "InputError"]


class HepclusterError(Exception):
    """Base of every error that hepcluster raises on purpose.

    Examples:
        >>> import hepcluster as hc
        >>> try:
        ...     hc.read("missing.root")
        ... except hc.HepclusterError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(HepclusterError, ValueError):
    """A file, an array or an option cannot be used. The message names the cause and the cure.

    Examples:
        >>> import hepcluster as hc
        >>> hc.read(hc.demo_files()["data"], units="inch")
        Traceback (most recent call last):
        hepcluster.errors.InputError: ...'inch'...
    """


class HepclusterWarning(UserWarning):
    """The work went on, but something may make its result misleading.

    Examples:
        To stop at the first of them:

        >>> import hepcluster as hc
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=hc.HepclusterWarning):
        ...     data = hc.read(hc.demo_files()["data"])
    """
