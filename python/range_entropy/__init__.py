"""How mixed is this category inside this box? Entropy over ranges, answered from an index.

>>> import range_entropy
>>> visits = {"day": [1, 2, 3, 4], "page": ["home", "shop", "shop", "shop"]}
>>> index = range_entropy.Index(visits, "day", "page")
>>> index.entropy({"day": (1, 2)})
1.0

`Index` answers boxes, `connect` gives a session that runs SQL, and `repack` makes Parquet smaller.
"""

from ._boxes import Box
from ._index import Index
from ._native import __version__
from ._repack import RepackReport, repack
from ._results import Map, Table
from ._session import Session, connect
from ._watcher import Notice

__all__ = [
    "Box",
    "Index",
    "Map",
    "Notice",
    "RepackReport",
    "Session",
    "Table",
    "__version__",
    "connect",
    "repack",
]

# Help and pickles name a class by its module, and only this one is public.
for _class in (Index, Map, Notice, RepackReport, Session, Table):
    _class.__module__ = __name__
