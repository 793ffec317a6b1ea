"""Write fixtures/made-up-day.gdx with GAMS's own library. Needs the packages gamsapi and gamspy-base."""

import gams.transfer as gt
import gamspy_base
import numpy as np
from made_up_vspd import DAY, DAY_FILE, daily

from linopy_dr.sources.vspd.gdx import EPS


def write_gdx(symbols, path):
    file = gt.Container(system_directory=gamspy_base.directory)
    for name, records in symbols.items():
        rows = [[*keys, gt.SpecialValues.EPS if value == EPS else value] for keys, value in records]
        domain = ["*"] * (len(rows[0]) - 1 if rows else 3)
        if name.endswith(("Map", "Defn", "Node", "NodeBus", "BusIsland")):
            file.addSet(name, domain, records=[row[:-1] for row in rows])
        else:
            file.addParameter(name, domain, records=rows if domain and rows else rows[0][0] if rows else None)
    file.addVariable("aVariable")
    file.write(str(path), compress=True, eps_to_zero=False)


if __name__ == "__main__":
    extras = {"i_dateTimePrimarySecondaryOffer": [], "i_day": [([], 3)], "i_bus": [(["1"], np.inf)]}
    write_gdx(daily(DAY) | extras, DAY_FILE)
