"""The optimisation problem on a graph: losses, rules, components, bounds and exchanges."""
