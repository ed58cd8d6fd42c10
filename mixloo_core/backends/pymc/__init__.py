"""A PyMC model as a density. Nothing outside this package imports PyMC or PyTensor."""
