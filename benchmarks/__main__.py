"""Run the benchmarks named on the command line, or all, and write their tables into the docs."""

import argparse
import importlib
import warnings
from pathlib import Path

from benchmarks.report import machine

NAMES = ("speed", "cold_start", "presample", "accuracy")
TABLES = Path(__file__).parent.parent / "docs" / "tables"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if not set(names) <= set(NAMES):
        parser.error(f"choose from {', '.join(NAMES)}")
    warnings.simplefilter("ignore")
    for name in names:
        text = importlib.import_module(f"benchmarks.{name}").run()
        print(text, flush=True)
        (TABLES / f"{name}.md").write_text(f"{text}\n{machine()}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
