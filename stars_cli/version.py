from functools import cache

__version__ = "0.2.0"


@cache
def version_of(library: str) -> str:
    """Without importing it."""
    from importlib.metadata import version

    return version(library)
