"""Runs chains on cores, devices or a cluster until they converge, and resumes them. It knows no model."""
