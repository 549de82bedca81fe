"""What a program can rely on, read from the installed package.

python -m tests.compatibility.surface FOLDER    # pins a release
"""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer

import qubo_pp
from qubo_pp import cli, errors, hookspecs

NETWORKS = Path(__file__).parents[2] / "networks"
MODULES = ("qubo_pp", "qubo_pp.encoders", "qubo_pp.losses", "qubo_pp.testing")
DAY = {"profiles": NETWORKS / "two_substations_day", "operation_cost_kwh": 2}


def exported():
    found = {}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for module, marker in ((errors, "with_traceback"), (hookspecs, "qubo_pp_spec")):
        own = {name: value for name, value in vars(module).items() if hasattr(value, marker)}
        found |= {f"{module.__name__}.{name}": value for name, value in own.items()}
    return found


def parameters(function):
    """Return [name, kind, default] for each public parameter. No default is None."""
    if inspect.isclass(function) and issubclass(function, enum.Enum):
        return []
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _spelt(p.default)]
        for p in listed
        if not p.name.startswith("_")
    ]


def _spelt(default):
    return default.__name__ if inspect.isfunction(default) else repr(default)


def members(value):
    names = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
    bases = getattr(value, "__mro__", ())
    inherited = {name for base in bases if base.__module__ == "builtins" for name in dir(base)}
    return sorted(name for name in names - inherited if not name.startswith("_"))


def with_a_violation():
    net = qubo_pp.load_net(NETWORKS / "two_substations.json")
    net.bus.loc[net.ext_grid.bus, "min_vm_pu"] = 1.2
    return net


def returned():
    """Return an object of each kind that a public function returns, by how it is reached."""
    result = qubo_pp.reconfigure(with_a_violation(), **DAY)
    qubo = qubo_pp.build_qubo(NETWORKS / "ladder.json")
    table = qubo_pp.compare(NETWORKS / "ladder.json", encoders=["mesh"], samplers=["tree"], seeds=1)
    parts = ("model", "qubo", "sampler", "polish", "period", "schedule", "after")
    net = qubo_pp.load_net(NETWORKS / "two_substations.json")
    snapshot = qubo_pp.reconfigure(net, n_minus_1=1, savings_curve=True)
    restoration = qubo_pp.restore(net, faults=[102])
    capacity = qubo_pp.hosting_capacity(net, [13], max_vm_pu=1.05, cases={"sun": {"load": 0.2}})
    return {
        "capacity": capacity,
        "bus capacity": capacity.buses[0],
        "capacity figure": capacity.buses[0].today,
        "swap": snapshot.swaps[0],
        "result": result,
        **{f"result.{name}": getattr(result, name) for name in parts},
        "action": result.actions[0],
        "step": result.switching_order[0],
        "violation": result.after.violations[0],
        "schedule entry": result.schedule.entries[0],
        "confirmed step": result.period.confirmed_steps[0],
        "qubo": qubo,
        "decoded": qubo.decode(qubo.encode([5, 6, 7])),
        "comparison": table,
        "comparison row": table.rows[0],
        "profiles": qubo_pp.load_profiles(DAY["profiles"], net),
        "snapshot": snapshot,
        "certificate": snapshot.certificate,
        "restoration": restoration,
        "restoration step": restoration.switching_order[0],
        "contingencies": qubo_pp.contingencies(net),
        "update": qubo_pp.Reconfigurer(net).solve(net),
        "ising": qubo.to_ising(),
    }


def keys(content, path=""):
    """Yield the path of every key in a JSON value. Keys that are data are left out."""
    if isinstance(content, list):
        for item in content:
            yield from keys(item, path)
    elif isinstance(content, dict):
        for key, value in content.items():
            yield f"{path}{key}"
            if not key.endswith(("_by_class", "_by_family", "_per_variable")):
                yield from keys(value, f"{path}{key}.")


def surface():
    names, objects = exported(), returned()
    methods = {
        f"{name}.{member}": method
        for name, owner in names.items()
        if inspect.isclass(owner)
        for member, method in inspect.getmembers(owner, inspect.isfunction)
        if not member.startswith("_")
    }
    documents = {
        "solve": objects["result"].to_dict(),
        "inspect": objects["qubo"].metrics(),
        "compare": dataclasses.asdict(objects["comparison"]),
        "solve a snapshot": objects["snapshot"].to_dict(),
        "restore": objects["restoration"].to_dict(),
        "contingencies": objects["contingencies"].to_dict(),
        "ising": objects["ising"].to_dict(),
        "capacity": objects["capacity"].to_dict(),
    }
    classes = {name: value for name, value in names.items() if inspect.isclass(value)}
    commands = typer.main.get_command(cli.app).commands
    return {
        "parameters": {name: parameters(value) for name, value in (names | methods).items()},
        "members": {name: members(value) for name, value in (classes | objects).items()},
        "flags": {
            name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
            for name, command in commands.items()
        },
        "keys": {name: sorted(set(keys(content))) for name, content in documents.items()},
    }


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items())
        for title, entries in surface().items()
    )
    Path(sys.argv[1], "surface.json").write_text("{" + "\n},\n".join(sections) + "\n}}\n")
