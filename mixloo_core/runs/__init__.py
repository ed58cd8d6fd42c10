"""One analysis from start to end, in this process or in the background."""
