# TRANSITIONAL
# ruff: noqa: F401
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import path_of, with_path
