"""What a run gives: `Result`, its tables, their storage, the figures and the page."""
