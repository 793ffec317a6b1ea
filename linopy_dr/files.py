"""Public: save and read results."""

from linopy_dr.case.netcdf import FORMAT_VERSION, read_netcdf, write_netcdf
from linopy_dr.case.outputs import check_outputs
from linopy_dr.present.files import check_names, save_stacks, write_result
from linopy_dr.runtime.writing import atomic_path, write_table

__all__ = [
    "FORMAT_VERSION",
    "atomic_path",
    "check_names",
    "check_outputs",
    "read_netcdf",
    "save_stacks",
    "write_netcdf",
    "write_result",
    "write_table",
]
