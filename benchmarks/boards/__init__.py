"""Scores on real data, and beside other systems. docs/benchmarks.md defines each board and names its data."""
