"""Run the benchmarks named on the command line, or all, and write their tables into their pages."""

import argparse
import importlib
import warnings
from pathlib import Path

from benchmarks.report import machine

NAMES = (
    "one_line",
    "speed",
    "garch",
    "forecasting",
    "realized",
    "regressor",
    "scale_out",
    "cold_start",
    "presample",
    "peers",
    "broad",
    "accuracy",
    "competitions",
    "calibration",
    "damage",
    "ablation",
    "robustness",
    "pretrained",
)
HERE = Path(__file__).parent


def publish(name, text):
    """Replace what stands between this table's two markers, on whichever page has them."""
    marker = f"<!-- table: {name} -->"
    for page in [*HERE.glob("*.md"), *HERE.with_name("docs").rglob("*.md")]:
        parts = page.read_text(encoding="utf-8").split(marker)
        if len(parts) == 3:
            page.write_text(marker.join([parts[0], f"\n\n{text}\n\n", parts[2]]), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if not set(names) <= set(NAMES):
        parser.error(f"choose from {', '.join(NAMES)}")
    warnings.simplefilter("ignore")
    for name in names:
        # A headline table goes to the manual, under a name of its own.
        found = importlib.import_module(f"benchmarks.{name}").run()
        for marker, text in found.items() if isinstance(found, dict) else [(name, found)]:
            print(text, flush=True)
            publish(marker, f"{text}\n{machine()}")


if __name__ == "__main__":
    main()
