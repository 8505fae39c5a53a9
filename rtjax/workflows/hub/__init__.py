"""Submissions for forecast hubs that follow the hubverse standard."""
