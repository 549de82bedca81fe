from qubo_pp.cli.paper_tables import paper_tables


def test_we_differ_from_the_paper_only_where_the_docs_say():
    tables = paper_tables()
    for title in ("Variables by class", "Variables that enforce a spanning tree"):
        assert all(line.paper == line.ours for line in tables[title])
    lines = [*tables["Interactions by term"], *tables["Results"]]
    assert {name: (paper, ours) for name, paper, ours in lines if paper != ours} == {
        "cycle": (72, 62),
        "load-arc": (3029, 3033),
        "total": (10166, 10160),
        "spanning trees": (50571, 50751),
    }
