"""Where should three depots go? Clusters deliveries by great-circle distance, and names the bad GPS fixes."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np

# Suva lies beside the date line, where a mean of longitudes would be on the other side of the world.
TOWNS = {"Auckland": (-36.85, 174.76), "Suva": (-18.14, 178.44), "Sydney": (-33.87, 151.21)}


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    rows = [
        (f"{town}-{number}", lat + rng.normal(0, 0.5), (lon + rng.normal(0, 1) + 180) % 360 - 180)
        for town, (lat, lon) in TOWNS.items()
        for number in range(1000)
    ]
    rows += [(f"no-fix-{number}", 0.0, 0.0) for number in range(15)]
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "deliveries.csv", "w", newline="") as file:
        csv.writer(file).writerows([("delivery", "latitude", "longitude"), *rows])

    flags = [f"--input={folder}/deliveries.csv", f"--output={folder}/results", "--overwrite", "--id_column=delivery"]
    subprocess.run([sys.executable, "-m", "pipeline.run", *flags, "--metric=haversine", "--k=3", "--z=15"], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/places"))
