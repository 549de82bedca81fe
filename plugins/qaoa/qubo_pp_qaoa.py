"""QAOA (Farhi, Goldstone and Gutmann, 2014) on Qiskit's statevector simulator, as a sampler.

`python -m qubo_pp_qaoa` measures it against uniform random shots.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import dimod
import numpy as np

import qubo_pp

# Beyond this a statevector takes seconds for each angle that is tried.
MOST_QUBITS = 20
# The angles minimise the mean of the best tenth of the shots (CVaR; Barkoutsos et al., 2020).
_BEST_SHARE = 0.1
_FIRST_ANGLES = [(cost, mixer) for cost in (0.5, 1.0, 2.0) for mixer in (0.3, 0.6)]


class Qaoa(dimod.Sampler):
    """The cost angles rise and the mixer's fall linearly, so two numbers are tuned at any depth."""

    parameters: ClassVar[dict[str, Any]] = {"depth": [], "num_reads": [], "steps": [], "seed": []}
    properties: ClassVar[dict[str, Any]] = {"max_variables": MOST_QUBITS}
    # So few qubits go further when none is spent on constraints.
    auto_encoder = "exchanges"

    def sample(
        self,
        bqm: dimod.BQM,
        depth: int = 3,
        num_reads: int = 100,
        steps: int = 12,
        seed: int | None = None,
    ) -> dimod.SampleSet:
        chances = probabilities(bqm, depth, steps)
        shots = np.random.default_rng(seed).choice(len(chances), num_reads, p=chances)
        return dimod.SampleSet.from_samples_bqm((_bits(shots, len(bqm)), bqm.variables), bqm)


def probabilities(bqm: dimod.BQM, depth: int, steps: int = 12) -> np.ndarray:
    """Tune the angles with `steps` further tries, and return the chance of each basis state."""
    # Every run of qubo_pp loads this plugin, so these are imported only when it is used.
    from qiskit.circuit.library import RXGate
    from qiskit.quantum_info import Statevector
    from scipy.optimize import minimize

    if len(bqm) > MOST_QUBITS:
        raise qubo_pp.errors.TooLargeError(f"The simulator takes up to {MOST_QUBITS} qubits.")
    levels, unit = energies(bqm), _typical_field(bqm)
    order = np.argsort(levels)

    def best_share_mean(angles: Any) -> float:
        # The cost layer is diagonal, so tuning applies it at once and not gate by gate.
        state = Statevector.from_label("+" * len(bqm))
        for cost, mixer in _schedule(depth, *angles):
            state = Statevector(state.data * np.exp(-1j * cost / unit * levels))
            for qubit in range(len(bqm)):
                state = state.evolve(RXGate(-2 * mixer), [qubit])
        shares = np.minimum(state.probabilities()[order].cumsum(), _BEST_SHARE)
        return float(np.diff(shares, prepend=0) @ levels[order])

    angles = min(_FIRST_ANGLES, key=best_share_mean)
    if steps:
        simplex = np.array([[1, 1], [1.4, 1], [1, 1.4]]) * angles
        options = {"maxfev": steps, "initial_simplex": simplex}
        angles = minimize(best_share_mean, angles, method="Nelder-Mead", options=options).x
    chances = Statevector(circuit(bqm, depth, *angles)).probabilities()
    return chances / chances.sum()


def circuit(bqm: dimod.BQM, depth: int, cost_angle: float, mixer_angle: float) -> Any:
    """Return the circuit. Qubit i is measured as variable i, so Z is minus dimod's spin."""
    from qiskit import QuantumCircuit

    fields, (rows, columns, couplings), _ = bqm.spin.to_numpy_vectors(list(bqm.variables))
    layers = QuantumCircuit(len(bqm))
    layers.h(layers.qubits)
    for cost, mixer in _schedule(depth, cost_angle, mixer_angle):
        turn = 2 * cost / _typical_field(bqm)
        for qubit, field in enumerate(fields):
            layers.rz(-turn * field, qubit)
        for row, column, coupling in zip(rows, columns, couplings, strict=True):
            layers.rzz(turn * coupling, int(row), int(column))
        layers.rx(-2 * mixer, layers.qubits)
    return layers


def energies(bqm: dimod.BQM) -> np.ndarray:
    """Return the energy of each basis state, in Qiskit's order."""
    return bqm.binary.energies((_bits(np.arange(2 ** len(bqm)), len(bqm)), bqm.variables))


def _schedule(depth: int, cost: float, mixer: float) -> list[tuple[float, float]]:
    return [(cost * done, mixer * (1 - done)) for done in (np.arange(depth) + 0.5) / depth]


def _typical_field(bqm: dimod.BQM) -> float:
    """Return the root mean square of the field on a qubit: the unit of the cost angles."""
    fields, (_, _, couplings), _ = bqm.spin.to_numpy_vectors()
    return float(np.sqrt((fields @ fields + 2 * couplings @ couplings) / len(bqm))) or 1.0


def _bits(states: np.ndarray, size: int) -> np.ndarray:
    return (states[:, None] >> np.arange(size) & 1).astype(np.int8)


def qaoa() -> qubo_pp.BqmSampler:
    """QAOA on Qiskit's statevector simulator, without noise: not a quantum computer."""
    return qubo_pp.BqmSampler(Qaoa(), max_variables=14)


@qubo_pp.hookimpl
def qubo_pp_samplers() -> dict[str, Callable[[], qubo_pp.BqmSampler]]:
    return {"qaoa": qaoa}


def windows_of(grid: str, qubits: int, count: int) -> list[dimod.BQM]:
    """Return the first `count` windows of a search that have nearly `qubits` variables."""
    seen = []

    class Recording(dimod.ExactSolver):
        def sample(self, bqm: dimod.BQM) -> dimod.SampleSet:
            seen.append(bqm)
            return super().sample(bqm).truncate(1)

    sampler = qubo_pp.BqmSampler(Recording(), max_variables=qubits, max_calls=5 * count)
    qubo_pp.reconfigure(grid, sampler=sampler, polish=False, prove=False)
    return [bqm for bqm in seen if len(bqm) >= qubits - 2][:count]


def chance_of_optimum(bqm: dimod.BQM, depth: int) -> float:
    """Return the chance that one shot is the optimum. Depth 0 is a uniform random shot."""
    levels = energies(bqm)
    is_optimum = np.isclose(levels, levels.min(), rtol=1e-9, atol=0)
    return float(probabilities(bqm, depth)[is_optimum].sum() if depth else is_optimum.mean())


def main() -> None:
    windows = windows_of("case33bw", 14, 8)
    print(f"{len(windows)} windows of case33bw, with {[len(bqm) for bqm in windows]} qubits")
    print("| depth | median chance of the optimum | lowest | highest | median gain over uniform |")
    print("|---|---:|---:|---:|---:|")
    uniform = np.array([chance_of_optimum(bqm, 0) for bqm in windows])
    for depth in (0, 1, 2, 3, 5, 8):
        chances = np.array([chance_of_optimum(bqm, depth) for bqm in windows])
        spread = " | ".join(f"{chance:.3%}" for chance in np.quantile(chances, [0.5, 0, 1]))
        print(f"| {depth or 'uniform'} | {spread} | {np.median(chances / uniform):.0f} x |")


if __name__ == "__main__":
    main()
