"""The grid half: files, cases, the model of a net, and its power flows. It knows no QUBO."""
