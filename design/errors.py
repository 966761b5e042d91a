"""The errors that users are meant to see. Each message names the cause and a remedy."""


class EstimeshError(Exception):
    """Base of every error that estimesh raises on purpose."""

    exit_status = 1


class InputError(EstimeshError, ValueError):
    """A file, argument or option is wrong, or a needed extra is not installed."""

    exit_status = 2


class NoDesignError(EstimeshError):
    """The input is well formed, but no stable network was found or the format cannot carry it."""


class CheckError(EstimeshError):
    """Generated code failed to compile, crashed, hung or disagreed with the reference."""
