"""The models of Abry, Fort, Pascal and Pustelnik: their objective, its solvers and its samplers."""
