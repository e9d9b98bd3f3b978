"""Speed and accuracy against peers. Run them all with `python -m benchmarks`."""
