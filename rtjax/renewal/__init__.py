"""The papers' posterior on plain arrays: its objective, its solvers and its samplers."""
