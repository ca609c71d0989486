"""Draw the seven figures of Wu and Rebeschini (arXiv:2006.01065), and test the paper's claims.

Each trial is stored as it ends, so the same command resumes an interrupted run. After changing a
solver, delete trials.jsonl from the output folder.
"""

from contextlib import redirect_stdout
from pathlib import Path

import matplotlib
from common import arguments, print_table
from paper_figures.claims import FINDINGS, claims, solver_shares
from paper_figures.pictures import draw
from paper_figures.plan import wanted_trials
from paper_figures.trials import collect


def main() -> None:
    parser = arguments(__doc__, trials=20)
    parser.add_argument("--quick", action="store_true", help="2 trials a point")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output")
    options = parser.parse_args()
    trials = 2 if options.quick else options.trials
    if trials < 2:
        parser.error("--trials must be 2 or more, to give confidence intervals")
    options.output.mkdir(parents=True, exist_ok=True)
    results = collect(wanted_trials(trials), options.output / "trials.jsonl", options.jobs)
    matplotlib.use("Agg")
    draw(results, trials, options.output)
    table = options.output / "claims.md"
    with table.open("w") as file, redirect_stdout(file):
        for title, rows in claims(results, trials).items():
            print_table(["Figure", title, *FINDINGS], rows)
        print_table(["Method", "Successes", "Found by its own solver"], solver_shares(results))
    print(table.read_text(), f"The figures are in {options.output}.", sep="")


if __name__ == "__main__":
    main()
