"""The wall time of `drmodel run` as a share of another checkout's, such as the last release's.

python benchmarks/ratio.py CHECKOUT CASE... [--repeats 5]

The two take turns, and the fastest run of each counts. Run it on idle cores, with both checkouts' kernels
compiled. A CASE is a path or a bundled case's name.
"""

from pathlib import Path

import typer
from speed import HERE, timed_run, using


def main(checkout: Path, cases: list[str], repeats: int = 5) -> None:
    codes = [checkout.resolve(), HERE]
    print(
        "| Case | Profit there | Profit here | Seconds there | Seconds here | Ratio |\n|---"
        + 5 * "|--:"
        + "|"
    )
    for name in cases:
        case = Path(name).resolve() if Path(name).exists() else name
        profits, seconds = [0.0, 0.0], [float("inf"), float("inf")]
        for _ in range(repeats):
            for place, code in enumerate(codes):
                with using(code):
                    figures, taken, _ = timed_run(case, [])
                profits[place], seconds[place] = figures["expected_profit"], min(seconds[place], taken)
        cells = " | ".join(f"{each:,.2f}" for each in (*profits, *seconds, seconds[1] / seconds[0]))
        print(f"| {Path(name).stem} | {cells} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
