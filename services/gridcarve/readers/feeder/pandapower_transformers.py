"""pandapower's two- and three-winding transformers, as its power flow models them."""

import cmath
import math
from functools import cached_property

from gridcarve.errors import InputError
from gridcarve.readers.feeder.pandapower_json import Element, Network
from gridcarve.readers.feeder.transformer import Nameplate, short_circuit_pu

SIDES = "hv", "mv", "lv"


class Nameplates:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._t_model = network.settings.text("trafo_model") != "pi"

    def two_winding(self, trafo: Element) -> Nameplate:
        data, size_mva = self._at_tap(trafo), trafo.positive("sn_mva")
        kv = {side: trafo.positive(f"vn_{side}_kv") * self._turns(trafo, side) for side in ("hv", "lv")}
        z_pu = short_circuit_pu(trafo.place, data.number("vk_percent"), data.number("vkr_percent"))
        near_pu = complex(
            z_pu.real * trafo.number("leakage_resistance_ratio_hv", 0.5),
            z_pu.imag * trafo.number("leakage_reactance_ratio_hv", 0.5),
        )
        return Nameplate(
            size_mva * trafo.positive("parallel", 1),
            kv["hv"] * _turned(trafo, "shift_degree"),
            kv["lv"],
            z_pu,
            _magnetising_pu(trafo, size_mva),
            near_pu if self._t_model else None,
        )

    def three_winding(self, trafo: Element) -> dict[str, Nameplate]:
        """Two-winding equivalents: from the hv bus to the star point, and from there to the mv and lv buses."""
        data, star_kv = self._at_tap(trafo), trafo.positive("vn_hv_kv")
        size_mva = {side: trafo.positive(f"sn_{side}_mva") for side in SIDES}
        # vk_hv is measured from hv to mv, vk_mv from mv to lv and vk_lv from lv to hv, each on the smaller winding.
        pairs = [
            short_circuit_pu(trafo.place, data.number(f"vk_{side}_percent"), data.number(f"vkr_{side}_percent"))
            / min(size_mva[side], size_mva[other])
            for side, other in zip(SIDES, ("mv", "lv", "hv"), strict=True)
        ]
        loss_side = trafo.text("loss_side") or self._network.settings.text("trafo3w_losses")
        plates = {}
        for side, opposite in zip(SIDES, (pairs[1], pairs[2], pairs[0]), strict=True):
            z_pu = (sum(pairs) / 2 - opposite) * size_mva[side]
            inner_kv, outer_kv = complex(star_kv), complex(trafo.positive(f"vn_{side}_kv"))
            if trafo.flag("tap_at_star_point"):
                inner_kv /= self._turns(trafo, side) or math.inf
            else:
                outer_kv *= self._turns(trafo, side)
            plates[side] = Nameplate(
                size_mva[side],
                outer_kv if side == "hv" else inner_kv * _turned(trafo, f"shift_{side}_degree"),
                inner_kv if side == "hv" else outer_kv,
                z_pu,
                _magnetising_pu(trafo, size_mva[side]) if side == (loss_side if loss_side in SIDES else "hv") else 0,
                z_pu / 2 if self._t_model else None,
            )
        return plates

    def _turns(self, trafo: Element, side: str) -> complex:
        """What the tap changers on this side multiply its voltage by."""
        if trafo.flag("tap_dependency_table") and trafo.text("tap_side") == side:
            row = self._at_tap(trafo)
            return row.positive("voltage_ratio") * _turned(row, "angle_deg") * _stepped(trafo, "tap2", side)
        return _stepped(trafo, "tap", side) * _stepped(trafo, "tap2", side)

    def _at_tap(self, trafo: Element) -> Element:
        """Where the figures that may depend on the tap position stand."""
        if not trafo.flag("tap_dependency_table"):
            return trafo
        if row := self._characteristics.get((trafo.text("id_characteristic_table"), trafo.text("tap_pos"))):
            return row
        raise InputError.at(trafo.place, "trafo_characteristic_table has no row for its tap position. Add one.")

    @cached_property
    def _characteristics(self) -> dict[tuple[str, str], Element]:
        return self._network.characteristics("trafo_characteristic_table")


def tap_has_no_type(trafo: Element) -> bool:
    """pandapower 3 ignores such a tap, which its user may not know."""
    return bool(_steps(trafo, "tap")) and not _changer(trafo, "tap") and not trafo.flag("tap_dependency_table")


def _steps(trafo: Element, tap: str) -> float:
    if not {f"{tap}_pos", f"{tap}_neutral"} <= trafo.cells.keys():
        return 0
    return trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral")


def _changer(trafo: Element, tap: str) -> str:
    if f"{tap}_changer_type" in trafo.columns:
        return trafo.text(f"{tap}_changer_type")
    return "Ideal" if trafo.flag(f"{tap}_phase_shifter") else "Ratio"


def _stepped(trafo: Element, tap: str, side: str) -> complex:
    if trafo.text(f"{tap}_side") != side:
        return 1
    steps, changer = _steps(trafo, tap), _changer(trafo, tap)
    rise = steps * trafo.number(f"{tap}_step_percent", 0) / 100
    if changer in ("Ratio", "Symmetrical"):
        return 1 + rise * _turned(trafo, f"{tap}_step_degree")
    if changer == "Ideal":
        radians = math.radians(steps * trafo.number(f"{tap}_step_degree", 0))
        return cmath.rect(1, radians or 2 * math.asin(max(-1, min(rise / 2, 1))))
    return 1


def _turned(element: Element, degrees_column: str) -> complex:
    return cmath.rect(1, math.radians(element.number(degrees_column, 0)))


def _magnetising_pu(trafo: Element, size_mva: float) -> complex:
    iron_pu, total_pu = trafo.number("pfe_kw", 0) / 1e3 / size_mva, trafo.number("i0_percent", 0) / 100
    return complex(iron_pu, -math.sqrt(max(total_pu**2 - iron_pu**2, 0)))
