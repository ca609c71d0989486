"""How well are the rows of a measured fibre's transmission matrix recovered?

The matrix is that of Matthès, Bromberg, de Rosny and Popoff (Phys. Rev. X 11, 021060). Its rows
are compressible, not sparse. Their intensities are simulated, through a complex Gaussian matrix.
"""

import argparse
from pathlib import Path

import numpy as np
from common import FIRST_SEED, REFINING, fidelity, gaussian_problem, print_table, timed_fit


def median_fidelity(Estimator: type, signals: np.ndarray, m: int) -> str:
    X = gaussian_problem(m, 1, FIRST_SEED, n=signals.shape[1], dtype=complex)[0]
    model = Estimator()
    timed_fit(model, X, abs(X @ signals.T) ** 2)
    return f"{np.median(fidelity(model.coef_, signals)):.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds TM_modes_5.0.npz")
    path = parser.parse_args().folder / "TM_modes_5.0.npz"
    if not path.is_file():
        parser.error(f"{path} does not exist")
    signals = np.load(path)["TM_corr_modes"]
    print_table(
        ["m", *(cls.__name__ for cls in REFINING)],
        ([m, *(median_fidelity(cls, signals, m) for cls in REFINING)] for m in (110, 220)),
    )


if __name__ == "__main__":
    main()
