"""A model that is known by its density alone: a log prior, the rows' terms and a gradient."""
