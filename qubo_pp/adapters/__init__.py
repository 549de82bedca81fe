"""Everything that touches pandapower: files, the graph model, switching and power flow."""
