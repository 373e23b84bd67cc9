"""Transformers: an ideal ratio at each winding, and the impedances between them."""

import math
from collections import defaultdict

import numpy as np

from adapters.cases.draft import Branch, Bus, Draft
from adapters.cases.placeholders import rate_for_emergency
from adapters.cases.psse.buses import Busbars
from adapters.cases.psse.records import Record, Tables
from adapters.cases.topology import FIXED_TAPS, add_three_winding
from adapters.text.names import tidy
from models.grid.grid import BASE_MVA

_ENDS = "ibus", "jbus", "kbus"
# By STAT: 2, 3 and 4 take out one winding of three.
_WINDINGS_OUT = (1, 2, 3), (), (2,), (3,), (1,)
# A correction table that reaches outside these ratios is one of phase angles.
_RATIOS = 0.5, 1.5

_Corrections = dict[int, list[tuple[float, complex]]]


def rate(draft: Draft, branch: Branch, record: Record, prefix: str) -> None:
    """The first rating is the normal one, and the last of the first three the emergency one."""
    branch.rating_mw, *others = (record.number(f"{prefix}{n}") for n in (1, 2, 3))
    rate_for_emergency(draft, branch, *reversed(others))


def add_transformers(tables: Tables, buses: Busbars, draft: Draft) -> None:
    corrections: _Corrections = defaultdict(list)
    for point in tables["impcor"]:
        # A factor of 0 pads or ends a table.
        if factor := complex(point.number("refact"), point.number("imfact")):
            corrections[point.whole("itable", None)].append((point.number("tap"), factor))
    transformers = [_Transformer(each, buses, corrections, draft) for each in tables["transformer"]]
    for transformer in sorted(transformers, key=lambda each: len(each.ends)):
        (transformer.add_two_windings if len(transformer.ends) == 2 else transformer.add_star)()
        draft.note(FIXED_TAPS)


class _Transformer:
    def __init__(
        self, record: Record, buses: Busbars, corrections: _Corrections, draft: Draft
    ) -> None:
        self._record, self._buses, self._corrections = record, buses, corrections
        self._draft = draft
        fields, circuit = _ENDS[: 3 if record.whole("kbus") else 2], record.text("ckt", "1")
        numbers = [buses.number(record, field) for field in fields]
        self.ends = [
            buses.at(record, field, str(len(fields)), circuit, *numbers[:at], *numbers[at + 1 :])
            for at, field in enumerate(fields)
        ]
        self._id = tidy("-".join(map(str, ("T", *numbers, circuit))))
        self._name = tidy(record.text("name"))

    def add_two_windings(self) -> None:
        # The second winding's ratio is moved to the first side, past the impedance.
        z_pu = self._impedance_pu("1_2") * self._correction(1) * self._ratio(2) ** 2
        branch = self._winding(1, self._id, self.ends[1], z_pu, self._ratio(1) / self._ratio(2))
        branch.in_service = bool(self._record.code("stat"))
        self._draft.branches.append(branch)

    def add_star(self) -> None:
        between = np.array([self._impedance_pu(pair) for pair in ("1_2", "2_3", "3_1")])
        factors = np.array([self._correction(winding) for winding in (1, 2, 3)])
        # ZCOD says whether the tables correct the impedances between buses or those of the star.
        if self._record.code("zcod", 0):
            between, factors = between * factors, np.ones(3)
        legs_pu = (between.sum() / 2 - np.roll(between, -1)) * factors
        star = self.ends[0].node(f"{self._id}/star", busbar=True)
        star.name, star.base_kv, star.v_min_pu, star.v_max_pu = self._name, 1.0, 0.9, 1.1
        windings = []
        for n, z_pu in enumerate(legs_pu.tolist(), 1):
            windings.append(leg := self._winding(n, f"{self._id}/{n}", star, z_pu, self._ratio(n)))
            leg.in_service = n not in _WINDINGS_OUT[self._record.code("stat", most=4)]
        add_three_winding(self._draft, star, windings, self._id)

    def _winding(self, n: int, name: str, to_bus: Bus, z_pu: complex, ratio: float) -> Branch:
        branch = Branch(
            id=name,
            place=self._record.place,
            name=self._name,
            from_bus=self.ends[n - 1].id,
            to_bus=to_bus.id,
            r_pu=round(z_pu.real, 14),
            x_pu=round(z_pu.imag, 14),
            b_pu=self._magnetizing_pu() * ratio**2 if n == 1 else 0.0,
            from_share=1.0,
            tap_ratio=round(ratio, 12),
            transformer=True,
            shift_deg=self._record.number(f"ang{n}"),
        )
        rate(self._draft, branch, self._record, f"wdg{n}rate")
        return branch

    def _ratio(self, n: int) -> float:
        """In per unit of the bus's voltage. By CW it is given so, in kV, or on the winding's."""
        record, base_kv = self._record, self.ends[n - 1].base_kv
        units, winding_kv = record.code("cw", 1, 1, 3), record.number(f"nomv{n}")
        if not base_kv and (units == 2 or (units == 3 and winding_kv)):
            raise record.error(f"CW is {units}, but bus {self.ends[n - 1].id} has no base voltage")
        if units == 2:
            ratio = record.number(f"windv{n}") / base_kv or 1.0
        else:
            ratio = record.number(f"windv{n}") or 1.0
            ratio *= winding_kv / base_kv if units == 3 and winding_kv else 1
        if not 1e-3 < ratio < 1e3:
            raise record.error(f"WINDV{n} gives a ratio of {ratio:g}")
        return ratio

    def _size_mva(self, pair: str) -> float:
        return self._record.number(f"sbase{pair}") or self._buses.base_mva

    def _impedance_pu(self, pair: str) -> complex:
        """By CZ it is on the system's base, on its own, or load loss in watts and a magnitude."""
        record, units = self._record, self._record.code("cz", 1, 1, 3)
        r, x = record.number(f"r{pair}"), record.number(f"x{pair}", None)
        if units == 3:
            r /= 1e6 * self._size_mva(pair)
            if abs(x) < abs(r):
                raise record.error("CZ is 3, and the load loss is more than the impedance allows")
            x = math.copysign(math.sqrt(x**2 - r**2), x)
        return complex(r, x) * (
            self._buses.rebase if units == 1 else BASE_MVA / self._size_mva(pair)
        )

    def _magnetizing_pu(self) -> float:
        """By CM it is an admittance, or no-load loss in watts and the exciting current."""
        record, size_mva = self._record, self._size_mva("1_2")
        if record.code("cm", 1, 1, 2) == 1:
            return record.number("mag2") / self._buses.rebase
        loss_pu, base_kv = record.number("mag1") / 1e6 / size_mva, self.ends[0].base_kv
        rebase = (base_kv / (record.number("nomv1") or base_kv)) ** 2 if base_kv else 1.0
        own_pu = math.sqrt(max(record.number("mag2") ** 2 - loss_pu**2, 0))
        return -own_pu * rebase * size_mva / BASE_MVA

    def _correction(self, n: int) -> complex:
        if not (table := self._record.whole(f"tab{n}")):
            return 1
        if not (points := self._corrections.get(table)):
            self._draft.assume(
                "transformers whose impedance correction table is missing are not corrected",
                self._id,
            )
            return 1
        taps, factors = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        is_ratio = _RATIOS[0] <= taps[0] and taps[-1] <= _RATIOS[1]
        tap = self._ratio(n) if is_ratio else self._record.number(f"ang{n}")
        return complex(np.interp(tap, taps, factors))
