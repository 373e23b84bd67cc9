"""MATPOWER's names for its columns, counted from 1, in the order its idx_* functions give them."""


def _numbered(names: str, numbers: tuple[int, ...] = ()) -> dict[str, int]:
    listed = names.split()
    return dict(zip(listed, numbers or range(1, len(listed) + 1), strict=True))


BUS = _numbered("PQ PV REF NONE") | _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
BRANCH = _numbered(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
    "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
    (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
)
GEN = _numbered(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
    "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    (*range(1, 11), *range(22, 26), *range(11, 22)),
)
DC_LINE = _numbered("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT")

# Meshed DC grids, as MatACDC and PowerModelsACDC add them to a case.
DC_BUS = _numbered("BUS_I GRID PD")
CONVERTER = _numbered("DC_BUS AC_BUS STATUS PMAX PMIN", (1, 2, 22, 31, 32))
DC_BRANCH = _numbered("F_BUS T_BUS RATE_A STATUS", (1, 2, 6, 9))

INDEX_FUNCTIONS = {"idx_bus": BUS, "idx_brch": BRANCH, "idx_gen": GEN}
