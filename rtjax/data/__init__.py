"""From files to counts in `reading`, and from counts to a region's arrays in `preparing`."""
