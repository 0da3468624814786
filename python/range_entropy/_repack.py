"""The Parquet job."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from typing import Any

from . import _arguments, _native
from ._arguments import count, one_or_more, optional, text
from ._watcher import Watcher

# The job's messages name the command's flags.
FLAG = re.compile(r"(?<=\s)--([a-z]+(?:-[a-z]+)*)\b")


class RepackReport:
    """What the Parquet job did. It prints as the command's own report."""

    def __init__(self, summary: str, files: list[dict[str, Any]]) -> None:
        self._summary = summary
        self.files = files
        """A dict for each output file, with the fields of `range-entropy partition --json`."""

    def __repr__(self) -> str:
        return self._summary.rstrip()


def repack(
    input: _arguments.Path,
    output: _arguments.Path | None = None,
    *,
    reorder: bool = False,
    row_groups: int | None = None,
    min_rows: int | None = None,
    max_rows: int | None = None,
    min_bytes: int | None = None,
    max_bytes: int | None = None,
    by: str | Sequence[str] = (),
    color: str | Sequence[str] = (),
    compression: str | None = None,
    encodings: str = "compatible",
    memory_limit: int | None = None,
    force: bool = False,
    dry_run: bool = False,
    progress: bool | None = None,
) -> RepackReport:
    """Rewrite a Parquet file, or a folder of them, so that it compresses better and loses nothing.

    Each keyword is the flag of that name of `range-entropy partition`, with sizes in bytes.
    `reorder` lets rows change their order, `force` replaces an output that exists, and `dry_run`
    only reports, and needs no output.

    >>> import pyarrow, pyarrow.parquet
    >>> pyarrow.parquet.write_table(pyarrow.table({"id": range(1000)}), "in.parquet")
    >>> range_entropy.repack("in.parquet", "out.parquet", row_groups=2).files[0]["rows"]
    1000
    """
    if output is None and not dry_run:
        raise TypeError("output must be a path, unless dry_run is True")
    if text("encodings", encodings) not in ("compatible", "modern"):
        raise ValueError(f'encodings cannot be {encodings!r}: use "compatible" or "modern"')
    input = _arguments.path("input", input)
    if not os.path.exists(input):
        raise FileNotFoundError(f"there is no input at {input}: give a Parquet file or a folder")
    counts = {
        "row_groups": row_groups,
        "min_rows": min_rows,
        "max_rows": max_rows,
        "min_bytes": min_bytes,
        "max_bytes": max_bytes,
        "memory_limit": memory_limit,
    }
    options = {
        "input": input,
        "output": optional(_arguments.path, "output", output) or "",
        "reorder": bool(reorder),
        "by": one_or_more(text, "by", by),
        "color": one_or_more(text, "color", color),
        "compression": optional(text, "compression", compression),
        "modern_encodings": encodings == "modern",
        "force": bool(force),
        "dry_run": bool(dry_run),
        **{name: optional(count, name, given) for name, given in counts.items()},
    }
    with Watcher(progress) as watcher:
        try:
            summary, fields = _native.repack(options, watcher)
        except (ValueError, MemoryError, OSError) as error:
            raise type(error)(FLAG.sub(_as_keyword, str(error))) from None
    return RepackReport(summary, json.loads(fields)["files"])


def _as_keyword(flag: re.Match[str]) -> str:
    name = flag[1].replace("-", "_")
    return f"{name}=True" if name in ("force", "reorder", "dry_run") else name
