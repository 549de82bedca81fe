"""`qubo-pp plugins`."""

import inspect
from typing import TYPE_CHECKING, Any

from typer import Context

from qubo_pp.cli import flags as f
from qubo_pp.report import terminal

if TYPE_CHECKING:
    from qubo_pp.plugins.discovery import Offer, Registry


@f.taking(f.PLUGINS)
def plugins(
    context: Context,
    as_json: f.AsJson = False,
) -> None:
    """List the encoders, samplers and all else that plugins offer, with their options."""
    from qubo_pp.plugins.discovery import HOOK_BY_KIND, Registry

    with terminal.working():
        registry = Registry(context.params["plugins"] or [], strict=False)
        by_kind = sorted(registry.offers, key=lambda offer: list(HOOK_BY_KIND).index(offer.kind))
        entries = [_entry(registry, offer) for offer in by_kind]
    entries += [
        {"kind": "rules", "name": "", "package": package, "summary": "", "options": {}}
        for package in registry.rule_packages
    ]
    if as_json:
        content = {"plugins": entries, "faults": registry.faults}
        terminal.print_json(content)
        return
    rows = [
        (
            *(entry[key] for key in ("kind", "name", "package", "summary")),
            ", ".join(k if v is None else f"{k}={v}" for k, v in entry["options"].items()),
        )
        for entry in entries
    ]
    terminal.print_table("", ["kind", "name", "package", "summary", "options"], rows)
    terminal.say_all("Warning", registry.faults)


def _entry(registry: "Registry", offer: "Offer") -> dict[str, Any]:
    from qubo_pp.plugins.selection import ENCODER_OPTIONS, factory_options
    from qubo_pp.samplers.adapting import as_sampler
    from qubo_pp.samplers.bqm import BqmSampler

    options = factory_options(offer.factory) | (ENCODER_OPTIONS if offer.kind == "encoder" else {})
    summary = (inspect.getdoc(offer.factory) or "").partition("\n")[0]
    if offer.kind == "sampler":  # a dimod sampler tells its options only once it exists
        try:
            sampler = as_sampler(offer.factory())
            options |= sampler.options if isinstance(sampler, BqmSampler) else {}
        except Exception as error:
            registry.faults.append(f"The sampler '{offer.name}' does not start as it is: {error}")
    about = {"kind": offer.kind, "name": offer.name, "package": offer.package}
    return about | {"summary": summary, "options": options}
