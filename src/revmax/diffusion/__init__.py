"""How ads spread: the models behind one interface, with their tables and kernels."""
