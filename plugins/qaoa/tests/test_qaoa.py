import numpy as np
import qubo_pp_qaoa as qaoa
from qiskit.quantum_info import SparsePauliOp, Statevector

import qubo_pp


def test_it_draws_a_windows_optimum_more_often_than_guessing():
    for window in qaoa.windows_of("case33bw", 8, 2):
        assert qaoa.chance_of_optimum(window, 3) > 3 * qaoa.chance_of_optimum(window, 0)


def test_its_own_samples_improve_a_grid():
    options = {"max_variables": 6, "max_calls": 10, "steps": 0, "depth": 2, "num_reads": 20}
    result = qubo_pp.reconfigure(
        "case33bw", sampler="qaoa", polish=False, prove=False, sampler_options=options
    )
    assert (result.found_by, result.qubo.encoder) == ("qaoa", "exchanges")
    assert result.ac_loss_after_kw < 0.8 * result.ac_loss_before_kw


def test_qiskit_takes_the_ising_form_and_its_counts_decode():
    qubo = qubo_pp.build_qubo("simple_mv_open_ring_net")
    ising = qubo.to_ising()
    cost = SparsePauliOp.from_sparse_list(ising.paulis, len(ising.variables))
    levels = cost.to_matrix().diagonal().real + ising.offset
    assert np.allclose(levels, qaoa.energies(qubo.bqm))
    counts = Statevector.from_int(int(levels.argmin()), len(levels)).sample_counts(5)
    best = qubo_pp.reconfigure("simple_mv_open_ring_net", sampler="exhaustive", polish=False)
    decoded = qubo.encode(qubo.decode(counts, bit_order="little").open_lines)
    assert sum(bit << qubit for qubit, bit in enumerate(decoded.values())) == levels.argmin()
    assert np.isclose(levels.min(), best.model.meshed_after_kw)
