"""MATPOWER's names for the columns of its matrices, and the numbers that its `idx_` functions give them."""

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST COST",
}
COLUMNS = {matrix: names.split() for matrix, names in _COLUMNS.items()}
BUS_TYPES, COST_MODELS = ["PQ", "PV", "REF", "NONE"], ["PW_LINEAR", "POLYNOMIAL"]
_BUS, _GEN, _BRANCH, _COST = (COLUMNS[matrix] for matrix in ("bus", "gen", "branch", "gencost"))

NAMED_NUMBERS = {
    name: number
    for names in (BUS_TYPES, COST_MODELS, _BUS, _GEN, _BRANCH, _COST)
    for number, name in enumerate(names, 1)
}
# What each function returns, which is not always in the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES + _BUS,
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_cost": COST_MODELS + _COST,
}
