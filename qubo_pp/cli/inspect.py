"""`qubo-pp inspect`."""

from typing import Annotated, Any

from typer import Context, Option

from qubo_pp._utils.wording import listing
from qubo_pp.cli import flags as f
from qubo_pp.cli import running
from qubo_pp.report.terminal import figure, print_json, print_table, say, say_all


@f.taking(f.BUILDING)
def inspect(
    context: Context,
    grid: f.Grid,
    embed: Annotated[
        float | None, Option(metavar="SECONDS", help="Search so long for a real embedding.")
    ] = None,
    as_json: f.AsJson = False,
) -> None:
    """Print the size of a grid's QUBO, and what quantum hardware would need for it."""
    from qubo_pp.topology.spanning import spell_count

    with running.job(context.params) as job:
        metrics = _metrics(job, context.params["scale"], embed)
    if as_json:
        print_json(metrics)
        return
    encoder = context.params["encoder"]
    up_to = "" if metrics["built"] else "up to "
    say(
        f"{grid}, encoder {encoder}: {up_to}{metrics['variables']:,} variables, "
        f"{up_to}{metrics['interactions']:,} interactions"
    )
    say(
        f"Components: {metrics['components']}. Loops: {metrics['loops']}. "
        f"Links that can open: {metrics['openable_links']:,}. "
        f"Spanning trees: {spell_count(metrics['log10_spanning_trees'])}."
    )
    if metrics["variables_by_class"]:
        classes = [
            (name, f"{count:,}", _spread(metrics["interactions_per_variable"][name]))
            for name, count in metrics["variables_by_class"].items()
        ]
        header = ["class", "variables", "interactions per variable (number of variables)"]
        print_table("Variables", header, classes)
        families = [(name, f"{n:,}") for name, n in metrics["interactions_by_family"].items()]
        print_table("Interactions, some shared by several terms", ["term", "count"], families)
        weights = listing(map(figure, metrics["penalty_weights_kw"]))
        say(f"\nPenalty weight per component (kW): {weights or 'there is no penalty'}")
        say(f"Loss outside the components (kW): {figure(metrics['unmeshed_loss_kw'])}")
        _say_hardware(metrics["hardware"], bool(embed))
    say_all("Note", metrics["notes"])


def _metrics(job: running.Job, scale: float | None, embed_s: float | None) -> dict[str, Any]:
    from qubo_pp.api.build_qubo import UnbuiltError, build_qubo

    try:
        qubo = build_qubo(job.net, scale=scale, **job.arguments)
    except UnbuiltError as error:
        return error.metrics | {"hardware": None}
    return qubo.metrics() | {"hardware": qubo.hardware(embedding_timeout_s=embed_s)}


def _say_hardware(needs: dict[str, Any], has_searched: bool) -> None:
    rows = []
    for name, key in (("Pegasus P16", "pegasus"), ("Zephyr Z12", "zephyr")):
        chip = needs[key]
        counts = (chip[k] for k in ("chip_qubits", "least_physical_qubits", "longest_chain"))
        has, least, chain = (figure(count, 0) for count in counts)
        clique = figure(chip["physical_qubits"], 0) if chip["physical_qubits"] else "does not fit"
        found = [figure(chip[key], 0) for key in ("embedded_qubits", "embedded_longest_chain")]
        rows.append((name, has, least, clique, chain, *found * has_searched))
    header = ["annealer", "has", "needs at least", "as a clique", "longest chain"]
    header += ["by minorminer", "longest chain"] * has_searched
    print_table(f"Physical qubits for {needs['logical_qubits']:,} logical ones", header, rows)
    say(f"\nTwo-qubit terms per QAOA layer: {needs['two_qubit_terms_per_qaoa_layer']:,}")
    if needs["coefficient_bits"] is not None:
        say(
            f"Ising coefficients: {needs['smallest_coefficient']:.3g} to "
            f"{needs['largest_coefficient']:.3g}, a range of {needs['coefficient_bits']} bits"
        )
    if needs["optimum_bits"] is not None:
        say(
            f"The optimum needs {needs['optimum_bits']} bits: errors of "
            f"{100 * needs['tolerated_error']:.2g}% of a chip's range blur it with another tree."
        )


def _spread(counts: dict[str, int]) -> str:
    degrees = list(counts)
    if len(degrees) <= 4:
        return ", ".join(f"{degree} ({count})" for degree, count in counts.items())
    return f"{degrees[0]} to {degrees[-1]} ({sum(counts.values())})"
