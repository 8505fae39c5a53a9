"""The `rtjax` command: options, progress and process-wide settings."""
