"""Draw blocking against messages for the variants of finished sweeps.

python examples/draw_front.py sweep/blocking sweep/defragmentation
"""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt

folders = [Path(name) for name in sys.argv[1:]]
figure, panels = plt.subplots(1, len(folders), figsize=(5 * len(folders), 3.6), squeeze=False)
for folder, panel in zip(folders, panels[0], strict=True):
    rows = csv.DictReader((folder / "means.csv").read_text(encoding="utf-8-sig").splitlines())
    means = {(row["variant"], row["metric"]): row for row in rows}
    for variant in dict.fromkeys(variant for variant, _ in means):
        cost, blocked = means[variant, "messages_per_demand"], means[variant, "blocking"]
        x, y = float(cost["mean"]), 100 * float(blocked["mean"])
        errors = {"xerr": float(cost["high"]) - x, "yerr": 100 * float(blocked["high"]) - y}
        panel.errorbar(x, y, **errors, marker="o", capsize=3, label=variant)
    panel.set(title=folder.name, xlabel="Messages for each demand", ylabel="Blocked (%)", ylim=0)
    panel.legend()
figure.tight_layout()
figure.savefig("front.png", dpi=110)
