"""Shows the progress of long work, and passes its notices on as warnings."""

from __future__ import annotations

import json
import re
import sys
import time
import warnings
from typing import Any

# Work that ends sooner than this many seconds shows no bar, unless one is asked for.
DELAY = 0.5

# One key and its value, as SQL's `OPTIONS (...)` has them.
_PAIR = r"'([a-z_.0-9]+)' '((?:[^']|'')*)'"


def _with_python_options(message: str) -> str:
    def rewrite(clause: re.Match[str]) -> str:
        options = {key: value.replace("''", "'") for key, value in re.findall(_PAIR, clause[0])}
        return f"options={json.dumps(options, ensure_ascii=False)}"

    return re.sub(rf"OPTIONS \({_PAIR}(?:, {_PAIR})*\)", rewrite, message)


class Notice(UserWarning):
    """Something to know that is no error, such as that a saved index was stale and is rebuilt."""


class Watcher:
    """Hears from one piece of work. Use it in a `with` block, in the method that a user called.

    `progress` is True for a bar, False for none, and None for one only where the work is long and
    a person is likely to see it. Unless the work `is_sql`, the options that its messages suggest
    are written as the argument `options`.
    """

    def __init__(self, progress: bool | None = None, *, is_sql: bool = False) -> None:
        self._is_sql = is_sql
        self._wants_bar = progress
        self._start = time.monotonic()
        self._bar: Any = None
        self._doing = ""
        self._notices: list[str] = []

    def __enter__(self) -> Watcher:  # noqa: PYI034, since Python 3.10 has no `Self`
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if not self._is_sql:
            self._notices = [_with_python_options(notice) for notice in self._notices]
            if error is not None and len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (_with_python_options(error.args[0]),)
        # A warning may be turned into an exception, so none is given until the work is over.
        for notice in self._notices:
            warnings.warn(notice, Notice, stacklevel=3)

    def notice(self, text: str) -> None:
        self._notices.append(text)

    def progress(self, doing: str, rows: int, total_rows: int | None) -> None:
        if not self._shows_bar():
            return
        if doing != self._doing:
            from tqdm import tqdm

            if self._bar is not None:
                self._bar.close()
            self._bar = tqdm(
                desc=doing, total=total_rows, unit=" rows", unit_scale=True, leave=False
            )
            self._doing = doing
        self._bar.update(rows - self._bar.n)

    def _shows_bar(self) -> bool:
        if self._wants_bar is not None:
            return self._wants_bar
        is_seen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        return is_seen and time.monotonic() - self._start > DELAY
