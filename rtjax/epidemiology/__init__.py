"""What is known apart from the counts: intervals, delays, diseases, holidays and places."""
