"""Stage 4: from rows with roles to the new cases of each region on a calendar."""
