"""A model of how the reports arise, which rewrites no count. docs/calibrated.md defines it."""
