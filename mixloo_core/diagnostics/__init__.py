"""How far results can be trusted, and which rows matter."""
