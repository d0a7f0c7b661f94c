"""Benchmarks, as ratios to the strongest baseline at equal accuracy. Run them with `make bench`."""
