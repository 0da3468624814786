"""The command line."""

import argparse
from pathlib import Path

from .alternatives import alternatives
from .approximate import approximate, methods, updates
from .binaries import binaries
from .corners import appends, corners
from .drift import divergences
from .everyday import awkward, bad_cases, everyday, flights
from .exact import aggregates, growth, options, peers, shapes
from .files import parquet
from .lasting import partitions, saved
from .notebook import python
from .ours import Run
from .shards import cluster, small_files

SECTIONS = {
    section.__name__: section
    for section in (flights, everyday, bad_cases, awkward, divergences, python)
    + (peers, options, aggregates, shapes, growth, methods, approximate, updates)
    + (corners, appends, alternatives)
    + (partitions, parquet, saved, cluster, small_files, binaries)
}


def main() -> None:
    sections = "\n".join(f"  {name:14}{section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        "benches/run",
        description="Times range-entropy beside the fastest scans, and prints Markdown tables.",
        epilog=f"sections:\n{sections}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help="those to run (default: all)")
    parser.add_argument("--rows", type=int, default=10_000_000, help="default: %(default)s")
    parser.add_argument("--shell", type=Path, required=True, help="the range-entropy binary")
    parser.add_argument("--folder", type=Path, required=True, help="for the data and the chart")
    parser.add_argument(
        "--file",
        type=Path,
        action="append",
        default=[],
        help="more Parquet to rewrite, by its full path",
    )
    parser.add_argument(
        "--baseline", type=Path, help="another build of the shell, by its full path"
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: use {', '.join(SECTIONS)}")
    if args.rows < 1000:
        parser.error("--rows must be 1000 or more")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in args.sections or SECTIONS:
        SECTIONS[name](Run(args.shell, args.folder, args.rows, args.file, args.baseline))


main()
