"""A user's own Stan program: its source, its checks and its density."""
