"""`qubo-pp paper`."""

from qubo_pp.cli import flags as f
from qubo_pp.report import terminal


def paper(as_json: f.AsJson = False) -> None:
    """Print the tables of Silva et al. (arXiv:2109.09659) beside our figures for case33bw."""
    from qubo_pp.cli.paper_tables import paper_tables

    with terminal.working():
        tables = paper_tables()
    if as_json:
        keyed = {title: [row._asdict() for row in rows] for title, rows in tables.items()}
        terminal.print_json({"tables": keyed})
        return
    for title, rows in tables.items():
        terminal.print_table(title, ["", "paper", "ours"], rows)
    terminal.say("\ndocs/formulations.md explains the differences.")
