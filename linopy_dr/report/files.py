"""Write a result's page, and its plots as files of their own."""

from pathlib import Path

import xarray as xr

from linopy_dr import __version__
from linopy_dr.case.outputs import check_outputs
from linopy_dr.errors import InputError
from linopy_dr.present.files import write_result
from linopy_dr.present.result import OUTCOMES, Result, open_result
from linopy_dr.report.result_page import result_page
from linopy_dr.report.study_page import study_page
from linopy_dr.runtime.file_types import PAGE, WORKBOOK, type_to_write
from linopy_dr.runtime.writing import atomic_path


def write_report(
    result: Result,
    path: str | Path | None = None,
    *,
    scenario: str | None = None,
    plots: str | Path | None = None,
) -> Path:
    """Write one HTML page, which works offline, for a solution, a simulation or a study. Returns its path.

    Args:
        result: The result, or the path of its NetCDF file.
        path: By default the result's own, ending in .html. A name that ends in .xlsx gets a workbook instead.
        scenario: The scenario that is shown in detail; by default that of the median profit.
        plots: A folder in which to save each plot too, as PNG and SVG.
    """
    opened = open_result(result, (*OUTCOMES, "study"))
    if path is None:
        if isinstance(result, xr.Dataset):
            raise InputError("A dataset has no path of its own. Give the path of the page to write.")
        path = Path(result).with_suffix(".html")
    check_outputs([path], [result])
    if type_to_write(path, PAGE, WORKBOOK, hint="A browser can print the page as a PDF.") is WORKBOOK:
        if scenario is not None or plots is not None:
            raise InputError("--scenario and --plots apply to a page, not to a workbook. Leave them out.")
        write_result(opened, path)
        return Path(path)
    attrs = opened.attrs
    if attrs["result"] == "study" and scenario is not None:
        raise InputError("--scenario applies to a solution or a simulation, not to a study. Leave it out.")
    page = study_page(opened) if attrs["result"] == "study" else result_page(opened, scenario)

    if plots is not None:
        try:
            Path(plots).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {plots}: {error.strerror}. Choose another.") from error
        saved = {
            Path(plots, name + end): plot for name, plot in page.plots.items() for end in (".png", ".svg")
        }
        check_outputs([path, *saved], [result])
        for file, plot in saved.items():
            with atomic_path(file) as temporary:
                plot.savefig(temporary, format=file.suffix[1:])
    footer = (
        f"{attrs.get('description', '')} Computed by drmodel {attrs.get('drmodel_version', __version__)}."
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page.html(footer.strip()), encoding="utf-8", newline="\n")
    return Path(path)
