"""Models, a validation set and a kernel in; scores on the perturbed sets out."""
