"""Yardsticks that share no code with rtjax."""
