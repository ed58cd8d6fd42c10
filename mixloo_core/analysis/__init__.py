"""`analyse`, with its methods and its result."""
