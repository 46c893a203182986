"""The XVA library: inputs, models, the layers of the tree, and their kernels."""
