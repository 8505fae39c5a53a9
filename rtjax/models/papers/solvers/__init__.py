"""The minimiser of the objective, by the interior point or Chambolle-Pock, and APURE."""
