"""Compiles programs, and runs chains on cores, cards or a cluster until they converge. It knows no model."""
