"""The controls with which a table is read, and a model and its sampler are chosen."""
