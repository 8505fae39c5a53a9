"""A model of how the reports arise, which rewrites no count. docs/method.md defines it."""
