"""How often does each estimator pick a good beam from measured 60 GHz powers?

The data is that of github.com/bdomae/MLmultipathBA (arXiv:2109.14689): 36 pseudo-random probes of
each channel, and a sweep of 64 directional beams as the truth. The score is the share of channels
whose chosen beam is within 3 dB of the best.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import REFINING, print_table, timed_fit

CODEBOOK = "Codebooks/awv_dft64_pn36_qpd10_dftsa10.csv"
PROBES, SWEEP = "results_awv0_ext_pn.csv", "results_awv0_ext_dft.csv"


def read_codebook(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the measurement matrix, and the overlaps of the directional beams."""
    degrees = np.loadtxt(folder / CODEBOOK, delimiter=",", skiprows=1, usecols=range(2, 38))
    beams, probes = np.split(np.exp(1j * np.radians(degrees[:100])), [64])
    return probes @ beams.conj().T / 36, beams @ beams.conj().T


def read_captures(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each capture's name, its probe powers and its sweep in dB, one channel a row."""
    for path in sorted(folder.glob(f"*/{PROBES}")):
        powers, sweep = (np.loadtxt(path.parent / name, delimiter=",") for name in (PROBES, SWEEP))
        yield path.parent.name, 10 ** (powers / 10), sweep


def score(strengths: np.ndarray, sweep: np.ndarray) -> str:
    chosen = sweep[np.arange(len(sweep)), strengths.argmax(axis=1)]
    return f"{np.mean(chosen >= sweep.max(axis=1) - 3):.3f}"


def rows(folder: Path) -> Iterator[list[object]]:
    A, overlaps = read_codebook(folder)
    for name, y, sweep in read_captures(folder):
        row = [name, len(y), score(np.sqrt(y) @ abs(A) / np.linalg.norm(A, axis=0), sweep)]
        for Estimator in REFINING:
            model = Estimator()
            timed_fit(model, A, y.T)
            row.append(score(abs(model.coef_ @ overlaps.T), sweep))
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds Codebooks/ and one folder a capture")
    folder = parser.parse_args().folder
    if not (folder / CODEBOOK).is_file():
        parser.error(f"{folder / CODEBOOK} does not exist")
    header = ["Capture", "Channels", "Matched filter", *(cls.__name__ for cls in REFINING)]
    print_table(header, rows(folder))


if __name__ == "__main__":
    main()
