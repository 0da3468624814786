"""Threads, forks, Ctrl-C and progress."""

import _thread
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import range_entropy
from range_entropy import Index

ENDLESS = "SELECT entropy(value % 7) FROM range(1000000000000000)"


def distinct_rows(rows):
    return {"x": np.arange(rows), "c": np.arange(rows)}


def use_everything(index):
    """Work that needs rayon's threads and the async runtime's."""
    index.append(distinct_rows(3000))
    session = range_entropy.connect()
    session.register("t", distinct_rows(64))
    session.sql("CREATE INDEX i ON t USING entropy (x) INCLUDE (c)")
    bits = session.sql("SELECT max(box_shannon('i', 0, x)) AS bits FROM t")["bits"].to_pylist()
    return index.richness({"x": (0, np.arange(100))})[-1], len(index.partition(2)), round(bits[0])


INHERITED = []


def use_inherited():
    return use_everything(INHERITED[-1])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods())
def test_a_child_process_can_do_all_that_its_parent_has_done(start):
    index = Index(distinct_rows(100), "x", "c")
    INHERITED.append(index)
    assert use_everything(index) == (100, 2, 6)
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.apply_async(use_everything, [index]).get(120) == (100, 2, 6)
        if start == "fork":
            assert pool.apply_async(use_inherited).get(120) == (100, 2, 6)


def test_threads_lose_no_change():
    index = Index(distinct_rows(1), "x", "c")
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda row: index.append({"x": [row], "c": [row]}), range(1, 60)))
    assert index.richness() == 60


def test_ctrl_c_stops_a_query_while_other_threads_run():
    session = range_entropy.connect()
    # The timer is a thread, and so fires only if the query lets go of the interpreter's lock.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        session.sql(ENDLESS)
    assert len(session.sql("SELECT 1")) == 1


class Interrupting:
    """A stream that presses Ctrl-C when the first progress is written to it."""

    def __init__(self):
        self.written = ""

    def write(self, text):
        self.written += text
        if self.written == text:
            _thread.interrupt_main()

    def flush(self):
        pass


def test_ctrl_c_stops_a_rebuild_and_leaves_the_index_as_it_was(monkeypatch):
    index = Index(distinct_rows(8), "x", "c", progress=True)
    monkeypatch.setattr(sys, "stderr", Interrupting())
    with pytest.raises(KeyboardInterrupt):
        index.append(distinct_rows(1_000_000))
    assert " rows" in sys.stderr.written
    assert index.entropy() == 3 and index.append(distinct_rows(2)) == 2


def test_there_is_no_bar_where_no_one_looks(capsys):
    Index(distinct_rows(300_000), "x", "c")
    assert capsys.readouterr().err == ""
