"""Errors against a measured path, pooled over recordings.

    python -m benchmarks.flights FOLDER...

Each folder holds site.toml, log.csv or log.csv.gz, and truth.csv: a track on the log's clock.
"""

import sys
from pathlib import Path

import numpy as np

from schedloc import Fix, Locator, load_site, read_log

ALOFT_M = 0.5
INSIDE_99 = 11.345  # chi-squared with three degrees of freedom


def flown(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each tracking fix's error, its covariance and whether it was aloft.

    Also whether each tenth of a second aloft had such a fix.
    """
    log = read_log(min(folder.glob("log.csv*")))
    reports = Locator(load_site(folder / "site.toml")).replay(log)
    fixes = [r for r in reports if isinstance(r, Fix) and r.state == "tracking"]
    track = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
    times_s = np.array([fix.time_s for fix in fixes])
    truth_m = np.transpose([np.interp(times_s, track["time_s"], track[f"{x}_m"]) for x in "xyz"])
    tenths = np.unique(track["time_s"][track["z_m"] > ALOFT_M] // 0.1)
    return (
        np.reshape([fix.position_m for fix in fixes], (-1, 3)) - truth_m,
        np.reshape([fix.covariance_m2 for fix in fixes], (-1, 3, 3)),
        truth_m[:, 2] > ALOFT_M,
        np.isin(tenths, times_s // 0.1),
    )


def main(folders: list[Path]) -> None:
    columns = zip(*map(flown, folders), strict=True)
    errors_m, covariances_m2, aloft, served = map(np.concatenate, columns)
    for name, axes in ("in 3-D", slice(3)), ("across", slice(2)), ("in height", slice(2, 3)):
        misses_cm = 100 * np.linalg.norm(errors_m[aloft, axes], axis=1)
        print(
            "{}: median {:.1f} cm, 95 % {:.1f}".format(name, *np.quantile(misses_cm, (0.5, 0.95)))
        )
    print(f"largest, on the floor too: {100 * np.linalg.norm(errors_m, axis=1).max():.0f} cm")
    claimed_m = np.sqrt(np.trace(covariances_m2[aloft], axis1=1, axis2=2))
    scaled = np.einsum("ki,kij,kj->k", errors_m, np.linalg.pinv(covariances_m2), errors_m)
    print(f"claimed RMS: {100 * np.median(claimed_m):.1f} cm")
    print(f"inside the 99 % ellipsoid: {100 * np.mean(scaled[aloft] < INSIDE_99):.1f} %")
    print(f"available: {100 * served.mean():.1f} %")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or sys.exit(__doc__))
