"""A forecast that is learned from the file's own past, and its blend with the renewal one. See docs/forecasts.md."""
