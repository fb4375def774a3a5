"""Failures that are shown to the user as a message, never as a traceback."""


class GstarsError(Exception):
    """Something went wrong while running. The base of the other errors.

    Examples
    --------
    >>> import stars_cli
    >>> try:
    ...     stars_cli.open_run("nowhere")
    ... except GstarsError as error:
    ...     print(error.exit_status)
    2
    """

    exit_status = 1


class InputError(GstarsError, ValueError):
    """The spec, the data or the run folder cannot be used. Names the file, the place and the remedy.

    Examples
    --------
    >>> issubclass(InputError, ValueError)
    True
    """

    exit_status = 2


class IncompleteRunError(GstarsError):
    """Planned tasks are still missing, or there is no result yet.

    Examples
    --------
    >>> IncompleteRunError.exit_status
    3
    """

    exit_status = 3


def out_of_memory(error: MemoryError) -> str:
    detail = f" ({error})" if str(error) else ""
    return (
        f"Memory ran out{detail}. Finished fits are kept. Use fewer --workers or more memory, set "
        "lambda.max_block, or keep fewer variables with data.top_variance."
    )


class GstarsWarning(UserWarning):
    """How the Python interface tells of a result that needs care.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", GstarsWarning)
    """
