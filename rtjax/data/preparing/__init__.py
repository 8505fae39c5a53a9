"""From counts as read to one series a region: the window, the repairs and the flags."""
