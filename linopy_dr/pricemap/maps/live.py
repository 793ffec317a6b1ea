# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario as LiveScenario
