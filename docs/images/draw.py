"""Redraw the manual's pictures from the bundled cases: python docs/images/draw.py"""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import linopy_dr
from linopy_dr.report import plot_price_map, plot_stacks, plot_study
from linopy_dr.studies import sweep


def save(figure: Figure, name: str) -> None:
    path = Path(__file__).with_name(name)
    figure.savefig(path, dpi=130)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    save(plot_stacks(linopy_dr.solve("two-island")), "stacks.png")
    save(plot_price_map(linopy_dr.solve("four-node")), "price-map.png")
    save(plot_study(sweep("single-node")), "sweep.png")
