"""Scores on real data, and beside other systems. docs/benchmarks.md defines each board, and ../README.md its data."""
