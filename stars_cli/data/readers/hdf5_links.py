"""Keeping to the one HDF5 file that was named.

It is read through an open file, so HDF5 would take that same file for any other that a link names.
"""

import posixpath
from collections.abc import Iterator
from typing import Any

import h5py

from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.phrases import quoted

_MOST_SOFT_LINKS = 16  # HDF5's own limit


class ElsewhereError(InputError):
    """The values are in another file."""


class LocalGroup(h5py.Group):
    """Refuses a member whose values are elsewhere when it is asked for; the rest of the file can be read."""

    def __init__(self, group: h5py.Group, source: Source) -> None:
        super().__init__(group["."].id)
        self._source = source

    def __getitem__(self, path: Any) -> Any:
        node = self._followed(h5py.Group(self.id), path, _MOST_SOFT_LINKS)
        if isinstance(node, h5py.Group):
            return LocalGroup(node, self._source)
        if isinstance(node, h5py.Dataset) and node.is_virtual:
            raise self._error(node.name, "is a virtual dataset, which only points to the values of others")
        if isinstance(node, h5py.Dataset) and node.external:
            raise self._error(node.name, f"keeps its values in the file {quoted(node.external[0][0])}")
        return node

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default

    def items(self) -> Iterator[tuple[str, Any]]:
        """Those that are here."""
        for name in self:
            try:
                yield name, self.get(name)
            except ElsewhereError:
                self._source.warn(f"{quoted(name)} is left out, since its values are in another file.")

    def _followed(self, node: Any, path: Any, links_left: int) -> Any:
        if not isinstance(path, str):  # a reference, which cannot leave the file
            return node[path]
        node = node["/"] if path.startswith("/") else node
        for part in path.split("/"):
            if part in ("", "."):
                continue
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if isinstance(link, h5py.ExternalLink):
                problem = f"is an external link to {quoted(link.path)} in the file {quoted(link.filename)}"
                raise self._error(posixpath.join(node.name, part), problem)
            if link is None or not links_left:
                raise KeyError(path)
            is_soft = isinstance(link, h5py.SoftLink)
            node = self._followed(node, link.path, links_left - 1) if is_soft else node[part]
        return node

    def _error(self, name: str, problem: str) -> ElsewhereError:
        remedy = "Name the file that holds the values in data.path, or save a copy with the values in it."
        text = f"{quoted(name.lstrip('/'))} {problem}, and only one file is read. {remedy}"
        return ElsewhereError(str(self._source.error(text)))
