"""Messages name an option as Python does, in backticks. The terminal shows its flag instead."""

from __future__ import annotations

import re

# These are the options that a message may name. Other words in backticks stay as they are.
_OPTIONS = """
    allow_phase_mismatch allow_pickle base_mva bit_order cases change_cost_kw controls customers
    date_order decimal during encoder failure_rate keep_closed keep_open limits loss_hours
    loss_model lost_load_per_mwh max_changes max_loading_percent max_vm_pu metrics min_vm_pu
    n_minus_1 objective open_lines operation_cost_kwh polish power_flow price_per_mwh profiles prove
    prune repair_time sampler savings_curve seconds_per_seed switchable switching_time tap_set_point
    time_limit_s trade_off power_factor power_mw
"""
_IN_BACKTICKS = re.compile(f"`({'|'.join(_OPTIONS.split())})`")
# A message on a value starts with the bare name.
_BARE = re.compile(r"^[a-z]+(_[a-z0-9]+)+(?= (must|is) )|\bm(in|ax)_vm_pu(?= \d)")


def flag_of(name: str) -> str:
    """Return the flag of an argument.

    >>> flag_of("time_limit_s"), flag_of("limits"), flag_of("sampler_options")
    ('--time-limit', '--limit', '--sampler-option')
    """
    is_repeated = name.endswith(("options", "plugins", "limits", "metrics"))
    return "--" + name.removesuffix("s" if is_repeated else "_s").replace("_", "-")


def with_flags(message: str) -> str:
    """Spell the options that `message` names as their flags."""
    message = _BARE.sub(
        lambda name: f"`{name[0]}`" if name[0] in _OPTIONS.split() else name[0], message
    )
    return _IN_BACKTICKS.sub(lambda name: flag_of(name[1]), message)
