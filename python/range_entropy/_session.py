"""SQL over frames and files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from . import _arguments, _data, _native
from ._results import Table
from ._watcher import Watcher


class Session:
    """A DataFusion session that has the entropy functions and indexes. `connect` makes one."""

    def __init__(self, *, memory_limit: int | None = None, progress: bool | None = None) -> None:
        self._native = _native.Session(
            _arguments.optional(_arguments.count, "memory_limit", memory_limit)
        )
        self._progress = progress

    def register(
        self, name: str, data: _data.Data, *, options: Mapping[str, Any] | None = None
    ) -> None:
        """Make data a table, in the place of any other of that name and its indexes.

        `data` and `options` are as for `Index`. A frame is not copied where Arrow allows that, so
        register it again after you change it in place. A path is read by each query.

        >>> session = range_entropy.connect()
        >>> session.register("visits", {"page": ["home", "shop"]})
        >>> session.sql("SELECT entropy(page) AS bits FROM visits")["bits"].to_pylist()
        [1.0]
        """
        name = _arguments.text("name", name)
        if _data.is_path(data):
            path = _arguments.path("data", data)
            with Watcher(self._progress) as watcher:
                self._native.register_path(name, path, _arguments.file_options(options), watcher)
        else:
            _data.refuse_options(options)
            self._native.register_rows(name, _data.to_table(data))

    def sql(self, statement: str) -> Table:
        """Run one statement at once, and return all of its rows.

        >>> session = range_entropy.connect()
        >>> _ = session.sql("CREATE TABLE t AS SELECT value AS x, value % 4 AS c FROM range(100)")
        >>> _ = session.sql("CREATE INDEX by_x ON t USING entropy (x) INCLUDE (c)")
        >>> session.sql("SELECT hill_number(0, c) AS colors FROM t WHERE x < 3")
        colors
        3
        (1 row)
        """
        with Watcher(self._progress, is_sql=True) as watcher:
            return Table(self._native.sql(_arguments.text("statement", statement), watcher))

    def __repr__(self) -> str:
        query = "SELECT table_name FROM information_schema.tables WHERE table_schema <> 'information_schema'"
        names = sorted(self.sql(query)["table_name"].to_pylist())
        return f"<range_entropy.Session with the tables {names}>"


def connect(*, memory_limit: int | None = None, progress: bool | None = None) -> Session:
    """Start a session, in this process.

    `memory_limit` is the bytes that its queries and indexes may take together. `progress` is as
    for `Index`.

    >>> range_entropy.connect()
    <range_entropy.Session with the tables []>
    """
    return Session(memory_limit=memory_limit, progress=progress)
