"""Where the examples put their charts."""

from pathlib import Path

import matplotlib.pyplot as plt


def panels(down, across, height=3.2):
    return plt.subplots(down, across, figsize=(4.2 * across, height * down), layout="constrained")[
        1
    ]


def save(name):
    """Write the current figure to the folder `figures`, and close it."""
    path = Path("figures", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    plt.savefig(path)
    plt.close()
    print(f"Wrote {path}")
