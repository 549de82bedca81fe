"""A pandapower net to a graph and a circuit, and switch states back."""
