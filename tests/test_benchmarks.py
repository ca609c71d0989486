"""The benchmarks' own logic: resuming, and reading beam data. Nothing here is timed."""

import importlib
import warnings
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


def test_paper_run_resumes_after_a_torn_write(load, tmp_path, monkeypatch):
    trials, store = load("paper_figures.trials"), tmp_path / "trials.jsonl"
    cell, seeds = trials.Cell("success"), []
    monkeypatch.setattr(trials, "success", lambda cell, seed: seeds.append(seed) or seed)
    trials.collect({cell: 3}, store, jobs=1)
    store.write_text(store.read_text()[:-4])
    for _ in range(2):
        results = trials.collect({cell: 4}, store, jobs=1)
    assert (results[cell] - seeds[0]).tolist() == [0, 1, 2, 3]
    assert [seed - seeds[0] for seed in seeds] == [0, 1, 2, 2, 3]


def test_tables_scores_ours_and_the_linear_models_on_one_problem(load):
    tables = load("tables")
    family = tables.tuning_families(None)["Breast cancer, raw"]
    errors, converged, *_ = np.transpose(tables.trial(family, 0, seed=0))
    assert (errors[:3] < 1e-9).all() and converged.tolist() == [1, 1, 1, 0, 0]
    assert tables.recovered(np.array([[0.05, 0.5, np.nan]]), noise=0.1) == ["50.0%"]


def test_targets_scores_a_link_and_a_real_table(load):
    targets, families = load("targets"), load("target_families")
    link, design = families.TUNING_LINKS["peak"], families.TUNING_DESIGNS[1]
    error, estimate, n_false, converged = targets.link_trial(targets.SELECTOR, link, design, 0)
    assert error < 0.05 and estimate < 0.05 and n_false == 0 and converged
    table = families.tuning_tables(None)["iris: versicolor"]
    score, n_decoys, _, *later = targets.table_trial([targets.ours], table, 0)
    assert min(score, *later) > 0.6 and n_decoys == 0


def test_a_band_on_genotypes_does_not_bend_to_a_wrong_field(load):
    targets, families = load("targets"), load("target_families")
    link, design = families.TUNING_LINKS["label: inside"], families.TUNING_DESIGNS[3]
    assert targets.link_trial(targets.SELECTOR, link, design, 1_000_001)[0] < 0.1


def test_pipelines_scores_later_models_and_discoveries(load):
    pipelines, families = load("pipelines"), load("target_families")
    table = families.tuning_tables(None)["iris: versicolor"]
    trees, kernel, linear, n_decoys, _ = pipelines.table_trial(["The selector"], table, 0)
    assert min(trees, kernel) > 0.6 > linear and n_decoys == 0
    false_share, found = pipelines.rate_trial({}, strength=1, seed=0)
    assert false_share < 0.3 and found == 1


def test_beams_scores_simulated_single_paths(load, tmp_path):
    beams, rng = load("beams"), np.random.default_rng(0)
    degrees = np.vstack(
        [np.outer(np.arange(64), np.arange(36)) * 360 / 64, rng.uniform(0, 360, (36, 36))]
    )
    for folder in ("Codebooks", "capture"):
        (tmp_path / folder).mkdir()
    np.savetxt(tmp_path / beams.CODEBOOK, np.pad(degrees, [(1, 0), (2, 0)]), delimiter=",")
    for name, matrix in zip(
        (beams.PROBES, beams.SWEEP), beams.read_codebook(tmp_path), strict=True
    ):
        decibels = 20 * np.log10(abs(matrix.T[::8]) + 1e-12)
        np.savetxt(tmp_path / "capture" / name, decibels, delimiter=",")
    assert list(beams.rows(tmp_path)) == [["capture", 8, *["1.000"] * 5]]


def test_compare_tells_a_loss_from_chance(load):
    compare, old = load("compare"), np.tile([0.0, 1, 1], (100, 1))
    few, many = old.copy(), old.copy()
    few[:3, 0] = many[:20, 0] = 1
    assert not compare.compared(old, few)[1] and not compare.compared(many, old)[1]
    cells, worse = compare.compared(old, many)
    assert worse and cells[1] == "100 → 80 **worse**" and cells[3] == "0 → 20 **worse**"


def test_compare_sees_one_changed_bit_or_warning(load):
    compare, quick_fits = load("compare"), load("quick_fits")

    def recorded(last_entry, warning="rough"):
        def fit():
            warnings.warn(warning, stacklevel=1)
            return {"coef_": np.array([1.0, last_entry]), "n_iter_": 3}

        return {"fit": np.array(list(quick_fits.fingerprints(fit).items()))}

    assert compare.differences(recorded(2.0), recorded(2.0)) == []
    assert compare.differences(recorded(2.0), recorded(np.nextafter(2, 3))) == [("fit", "coef_")]
    assert compare.differences(recorded(2.0), recorded(2.0, "wrong")) == [("fit", "warnings")]
