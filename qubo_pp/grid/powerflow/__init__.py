"""Every power flow, and the one call behind which they are chosen and run: `AcSolver.solve`."""
