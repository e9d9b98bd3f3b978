from benchmarks.accuracy import run

print(run())
