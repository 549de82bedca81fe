"""Scripts that would write, load a program, crash or never end."""

import pytest
from qubo_pp_opendss import process

import qubo_pp

ENDLESS = "Edit Load.a3 kw=1e6 vminpu=0 vlowpu=0\nSet maxiterations=2000000000"


def test_nothing_is_written_and_every_file_is_found_however_it_is_spelt(models):
    folder = models.master.parent
    (folder / "s.csv").write_text("1\n0.5\n")
    (folder / "Extra.dss").write_text("Load.a3.kw=100\n")
    models.write(
        f"""var @do=export @file=extra @shape=S.CSV
        Redirect @file.dss
        New Generator.g bus1=a1 kw=0
        New LoadShape.a npts=2 mult=(file=@shape)
        New LoadShape.b npts=2 mult="file=s.csv"
        New LoadShape.c npts=2
        ~ csv=s.csv
        Set Dat="{folder}" casename="{folder}" demand=yes
        LoadShape.c.action=dblsave
        Edit Generator.g debugtrace=yes
        New EnergyMeter.m Line.a1 action=save""",
        end=f'Solve\n@do voltages "{folder}/v.csv"\nsav circuit dir="{folder}"\n_showc',
    )
    before = set(models.folder.rglob("*"))
    loss_kw = qubo_pp.reconfigure(models.master).after.loss_kw
    assert set(models.folder.rglob("*")) == before
    models.write("Load.a3.kw=100")
    assert loss_kw == pytest.approx(models.answer()[0].after.loss_kw)


@pytest.mark.parametrize(
    "command",
    [
        "~ userm=own.so",
        "~ (usermodel)='own.so'",
        "~ userdata=x own.so",
        "Generator.g.shaftm=own.so",
        "var @lib=own.so\nBatchedit Generator..* usermodel=@lib",
        "New h usermodel=own.so",
    ],
)
def test_no_library_is_loaded_however_it_is_spelt(models, command):
    with pytest.raises(qubo_pp.QuboPPError, match=r"line 1\d: the library own\.so is a program"):
        qubo_pp.load_net(models.write(f"New Generator.g bus1=a1 kv=12.47 kw=10\n{command}"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("New LoadShape.s npts=2000000000 mult=(1 2 3)", "OpenDSS (crashes|needs|says)"),
        ("Solve mode=yearly number=2000000000", "2,000,000,000 steps are more than the limit"),
        ("New LoadShape.../x npts=1 mult=[1] action=dblsave", "OpenDSS names files after"),
    ],
)
def test_what_cannot_be_run_is_located(models, command, message):
    with pytest.raises(qubo_pp.QuboPPError, match=f"Master.dss, line 13: {message}"):
        qubo_pp.load_net(models.write(command))


def test_redirects_that_multiply_are_refused(models):
    for level in range(40):
        (models.master.parent / f"{level}.dss").write_text(f"Redirect {level + 1}.dss\n" * 2)
    (models.master.parent / "40.dss").write_text("! the end")
    with pytest.raises(qubo_pp.QuboPPError, match=r"39\.dss, line 1: the redirects multiply"):
        qubo_pp.load_net(models.write("Redirect 0.dss"))


def test_the_time_limit_stops_a_solution_without_end(models, monkeypatch):
    monkeypatch.setattr(process, "_OVERTIME_SHARE", 0.01)
    with pytest.raises(qubo_pp.QuboPPError, match=r"Master\.dss.*stopped by the time limit"):
        qubo_pp.reconfigure(models.write(ENDLESS), time_limit_s=0.2)


def test_a_solution_of_the_master_that_only_warns_is_no_refusal(models):
    regulator = """New Transformer.r buses=[b3 r] kvs=[12.47 12.47]
    New RegControl.r transformer=r winding=2 vreg=128 band=1 ptratio=60 maxtapchange=1"""
    check = qubo_pp.validate(models.write(f"{regulator}\nSet maxcontroliter=2"))
    assert check.taps[0].position > 2
    assert any("Max Control Iterations" in note for note in check.notes)
