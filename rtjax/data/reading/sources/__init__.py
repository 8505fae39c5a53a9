"""What takes a source through the stages: a table with the columns beside its values, or data in memory."""
