"""From a historian's export to a report that can be mailed.

Writes two hours of a two-tank plant as a German historian would save them (semicolons, decimal commas,
local times and the odd "Bad"), with a level sensor that reads high for ten minutes. Then it runs

    streamdae replay export.csv --timezone Europe/Berlin --report report.html

Both files are left in the current folder.
"""

import csv
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

from streamdae.simulation import two_tank

TAGS = ("FT-100", "FT-101", "FT-102", "LT-101", "LT-102")
START = datetime(2026, 3, 10, 6)


def write_export(path: Path) -> None:
    rows = two_tank().sample(2 * 3600, seed=1)
    rows[5400:6000, TAGS.index("LT-101")] += 0.5
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerow(["Zeit", *TAGS])
        for second, row in enumerate(rows):
            cells = [f"{value:.4f}".replace(".", ",") for value in row]
            if second % 1700 == 1000:
                cells[2] = "Bad"
            writer.writerow([f"{START + timedelta(seconds=second):%d.%m.%Y %H:%M:%S}", *cells])


if __name__ == "__main__":
    write_export(Path("export.csv"))
    command = ["replay", "export.csv", "--timezone", "Europe/Berlin", "--report", "report.html"]
    subprocess.run([sys.executable, "-m", "streamdae", *command], check=True)
