"""Give power-grid-model the transformers that pandapower describes.

The converter ignores `vk0_percent`, `si0_hv_partial` and the neutral's impedance. It also rounds
taps, moves those that pandapower holds still, and has no T model.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from power_grid_model import WindingType

from qubo_pp_power_grid_model.tables import numbers, words

_WINDINGS = {
    "y": WindingType.wye,
    "yn": WindingType.wye_n,
    "d": WindingType.delta,
    "z": WindingType.zigzag,
    "zn": WindingType.zigzag_n,
}
TWO_WINDING_GROUPS = ("dyn", "ynyn", "yzn", "ynd", "yyn", "yny", "yy", "yd", "dy", "dd")
# power-grid-model gives an earthed zigzag winding this share of the short-circuit impedance.
_ZIGZAG_SHARE = 0.1
# pandapower's factor on the zero-sequence admittance of a Yzn transformer.
_YZN_FACTOR = 1.1547


def windings(rows: pd.DataFrame) -> list[list[str]]:
    """Return the windings of each transformer, such as ["d", "yn"] for Dyn5."""
    return [re.findall("[yz]n?|d", group) for group in words(rows, "vector_group")]


def groups(rows: pd.DataFrame) -> np.ndarray:
    return np.array(["".join(each) for each in windings(rows)], str)


def floating_windings(rows: pd.DataFrame) -> np.ndarray:
    """Return, for each winding below the highest and each row, whether it has no earth."""
    shifts = rows.filter(regex="^shift_(mv_|lv_)?degree$").sort_index(axis=1, ascending=False)
    is_floating = shifts.to_numpy(float).T / 30 % 2 == 1  # as the converter guesses
    for row, stated in enumerate(windings(rows)):
        if len(stated) == len(is_floating) + 1:
            is_floating[:, row] = [not winding.endswith("n") for winding in stated[1:]]
    return is_floating


def tap_ratios(rows: pd.DataFrame, tap: str = "tap") -> np.ndarray:
    """Return the factor by which each tap changer raises the voltage of its winding."""
    steps = np.nan_to_num(numbers(rows, f"{tap}_pos") - numbers(rows, f"{tap}_neutral"))
    moves = np.isin(words(rows, f"{tap}_changer_type"), ["ratio", "symmetrical"])
    return 1 + moves * steps * numbers(rows, f"{tap}_step_percent", 0) / 100


def for_converter(rows: pd.DataFrame, sides: tuple[str, ...]) -> pd.DataFrame:
    """Return transformers whose rated voltages hold their taps, and that have no zero sequence."""
    plain = rows.filter(regex=r"_bus$|^(sn|vn|vkr?|shift)_|^(pfe_kw|parallel)$").copy()
    for side in sides:
        for tap in ("tap", "tap2"):
            is_here = words(rows, f"{tap}_side") == side
            plain[f"vn_{side}_kv"] *= np.where(is_here, tap_ratios(rows, tap), 1)
    rated_mva = numbers(rows, "sn_mva" if "sn_mva" in rows else "sn_hv_mva")
    # The converter prints a warning where the no-load current is below what the iron loss needs.
    least_percent = numbers(rows, "pfe_kw") / rated_mva / 10 * (1 + 1e-14)
    plain["i0_percent"] = np.maximum(numbers(rows, "i0_percent"), least_percent)
    return plain.assign(tap_side=None, tap_pos=0.0, tap_neutral=0.0, tap_step_percent=0.0)


def complete_two_windings(converted: np.ndarray, rows: pd.DataFrame, is_t_model: bool) -> None:
    """Give the `converted` transformers the admittances that `runpp_3ph` has in each sequence."""
    rated_va = converted["sn"]
    series = _from_magnitude(converted["uk"], converted["pk"] / rated_va)
    shunt = _from_magnitude(converted["i0"], converted["p0"] / rated_va).conj()
    if is_t_model:
        factor = 1 + series * shunt / 4
        series, shunt = series * factor, shunt / factor
    converted["uk"], converted["pk"] = np.abs(series), series.real * rated_va
    converted["i0"], converted["p0"] = np.abs(shunt), shunt.real * rated_va

    group, is_odd = groups(rows), converted["clock"] % 2 == 1
    is_through, is_lv_earthed = (group == "ynyn") & ~is_odd, np.char.endswith(group, "n")
    is_hv_earthed = np.char.startswith(group, "yn")
    hv_ohm, lv_ohm = (converted[side] ** 2 / rated_va for side in ("u1", "u2"))
    neutral_ohm = numbers(rows, "rn_ohm", 0) + 1j * numbers(rows, "xn_ohm", 0)
    neutral = 3 * neutral_ohm / np.where(is_hv_earthed, hv_ohm, lv_ohm)
    zero, zero_shunt = _zero_sequence(rows, group, neutral, is_t_model)

    # pandapower takes any phase shift with any windings. A zigzag winding can stand for each that
    # is earthed on one side only, and its earthing impedance makes up the difference.
    other = np.where(is_odd, WindingType.wye, WindingType.delta)
    unearthed = np.where(is_odd, WindingType.delta, WindingType.wye)
    sides = [is_through, is_lv_earthed, is_hv_earthed]
    wye_n, zigzag_n = WindingType.wye_n, WindingType.zigzag_n
    converted["winding_from"] = np.select(sides, [wye_n, other, zigzag_n], WindingType.wye)
    converted["winding_to"] = np.select(sides, [wye_n, zigzag_n, other], unearthed)
    earthing = np.nan_to_num(zero - series * np.where(is_through, 1, _ZIGZAG_SHARE)) / 3
    on_lv, on_hv = earthing * lv_ohm * is_lv_earthed, earthing * hv_ohm * ~is_lv_earthed
    converted["r_grounding_to"], converted["x_grounding_to"] = on_lv.real, on_lv.imag
    converted["r_grounding_from"], converted["x_grounding_from"] = on_hv.real, on_hv.imag
    # It has the same shunt at both ends. The one on the low-voltage side matters.
    both = np.nan_to_num(2 * zero_shunt * is_through)
    converted["i0_zero_sequence"] = np.abs(both)
    converted["p0_zero_sequence"] = both.real * rated_va


def complete_three_windings(converted: np.ndarray, rows: pd.DataFrame) -> None:
    """Set the windings that are stated. The converter has guessed them from the phase shifts."""
    for row, stated in enumerate(windings(rows)):
        if len(stated) == 3 and suits_shifts(stated, converted[["clock_12", "clock_13"]][row]):
            converted[["winding_1", "winding_2", "winding_3"]][row] = (*map(_WINDINGS.get, stated),)


def suits_shifts(stated: list[str], clocks: Iterable[float]) -> bool:
    """Return whether the clock number is odd just where a wye winding faces another kind."""
    first, *others = (winding.startswith("y") for winding in stated)
    return all(
        (clock % 2 == 1) == (wye != first) for wye, clock in zip(others, clocks, strict=True)
    )


def _zero_sequence(
    rows: pd.DataFrame, group: np.ndarray, neutral: np.ndarray, is_t_model: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the zero-sequence impedance, and the shunt on the low-voltage side, per unit."""
    vk0, vkr0 = (
        np.where(given := numbers(rows, f"{name}0_percent"), given, rows[f"{name}_percent"]) / 100
        for name in ("vk", "vkr")
    )
    leakage, rx = _from_magnitude(vk0, vkr0) + neutral, numbers(rows, "mag0_rx")
    core = vk0 * numbers(rows, "mag0_percent") / 100 * (rx + 1j) / np.hypot(rx, 1)
    hv = numbers(rows, "si0_hv_partial") * leakage
    lv = leakage - hv
    # The T of the two leakages and the core, as a pi.
    products = hv * lv + leakage * core
    across, at_hv, at_lv = core / products, lv / products, hv / products
    admittances = {
        "dyn": across + at_lv if is_t_model else 1 / leakage,
        "ynd": across + at_hv if is_t_model else 1 / leakage,
        "yyn": 1 / (lv + core),
        "yny": 1 / (hv + core),
        "yzn": _YZN_FACTOR / (lv + core),
        "ynyn": across,
    }
    chosen = np.select([group == name for name in admittances], [*admittances.values()], np.nan)
    return 1 / chosen, at_lv


def _from_magnitude(magnitude: np.ndarray, real: np.ndarray) -> np.ndarray:
    return real + 1j * np.sqrt(np.maximum(magnitude**2 - real**2, 0))
