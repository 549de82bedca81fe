import pytest
from qubo_pp_opendss.library import dss

import qubo_pp

SOURCE = "New Circuit.t basekv=12.47 bus1=s pu=1.03 r1=0.02 x1=0.2 r0=0.05 x0=0.4\n"
# A long, heavy feeder a, and a short, light feeder b. The best state opens swa and closes the tie.
FEEDERS = """New LineCode.c nphases=3 r1=0.3 x1=0.35 r0=0.7 x0=1.1 c1=0 c0=0 units=km
New Line.a1 bus1=s bus2=a1 linecode=c length=4 units=km
New Line.swa bus1=a1 bus2=a2 switch=yes
New Line.a2 bus1=a2 bus2=a3 linecode=c length=2 units=km
New Line.b1 bus1=s bus2=b1 linecode=c length=1 units=km
New Line.swb bus1=b1 bus2=b2 switch=yes
New Line.b2 bus1=b2 bus2=b3 linecode=c length=1 units=km
New Line.tie bus1=a3 bus2=b3 switch=yes enabled=no
New Load.a1 bus1=a1 kv=12.47 kw=500 kvar=100
New Load.a3 bus1=a3 kv=12.47 kw=1500 kvar=400
New Load.b3 bus1=b3 kv=12.47 kw=300 kvar=90
"""


class Models:
    """Writes small models, and runs them in qubo_pp and in plain OpenDSS."""

    def __init__(self, folder):
        self.folder, self.master = folder, folder / "model (1)" / "Master.dss"
        self.master.parent.mkdir()
        dss.Basic.AllowChangeDir(False)
        self.engine = dss.NewContext()

    def write(self, more="", *, edits=(), body=SOURCE + FEEDERS, bases="12.47", end="Solve"):
        for old, new in dict(edits).items():
            assert old in body
            body = body.replace(old, new)
        text = f"{body}{more}\nSet VoltageBases=[{bases}]\nCalcVoltageBases\n{end}\n"
        self.master.write_text(text)
        return self.master

    def plain(self, *commands):
        """Return OpenDSS after the master, `commands` and a solution."""
        start = ["clear", f'redirect "{self.master}"', "set maxcontroliter=200 maxiterations=100"]
        self.engine.Text.Commands("\n".join([*start, *commands, "solve"]))
        return self.engine

    def loss_kw(self, *commands):
        return self.plain(*commands).Circuit.Losses()[0] / 1000

    def answer(self, **options):
        """Return the result of `reconfigure`, and its switch commands."""
        net = qubo_pp.load_net(self.master)
        result = qubo_pp.reconfigure(net, **options)
        result.apply(net)
        qubo_pp.save_net(net, changes := self.folder / "changes.dss")
        return result, changes.read_text().partition("\n")[2]


@pytest.fixture
def models(tmp_path):
    return Models(tmp_path)
