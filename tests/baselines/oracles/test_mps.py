from collections import defaultdict

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from rabs_gym import RabsError, replay
from rabs_gym.baselines.oracles.integer import mps
from rabs_gym.baselines.oracles.integer.mps import save_mps
from tests.problems import brute_force, small_instance, worked_example


def solve_file(path):
    """Read free MPS by the format's rules alone; return the minimum and the columns at 1."""
    sections, section = defaultdict(list), None
    for line in path.read_text().splitlines():
        if line.startswith(" "):
            sections[section].append(line.split())
        else:
            section = line.split()[0]
    assert section == "ENDATA"
    opening, *entries = sections["COLUMNS"]
    closing = entries.index(["MARKER", "'MARKER'", "'INTEND'"])
    assert opening[2] == "'INTORG'" and entries.pop(closing)
    whole = {column for column, _, _ in entries[:closing]}
    assert all(column.startswith("spare_") for column, _, _ in entries[closing:])
    kinds, rows = zip(*sections["ROWS"], strict=True)
    columns = list(dict.fromkeys(column for column, _, _ in entries))
    matrix, right = np.zeros((len(rows), len(columns))), np.zeros(len(rows))
    for column, row, value in entries:
        matrix[rows.index(row), columns.index(column)] = float(value)
    for _, row, value in sections["RHS"]:
        right[rows.index(row)] = float(value)
    upper = {column: float(value) for kind, _, column, value in sections["BOUNDS"] if kind == "UP"}
    kinds = np.array(kinds)
    limits = np.where(kinds == "E", right, -np.inf), np.where(kinds == "N", np.inf, right)
    result = milp(
        matrix[kinds == "N"][0],
        constraints=LinearConstraint(matrix, *limits),
        integrality=[column in whole for column in columns],
        bounds=(0, [upper[column] for column in columns]),
    )
    return result.fun, [column for column, x in zip(columns, result.x, strict=True) if x > 0.5]


@pytest.mark.parametrize("method", ["ilp", "paper-ilp"])
@pytest.mark.parametrize("seed", range(10))
def test_the_file_has_the_optimum_of_the_instance(tmp_path, method, seed):
    instance = small_instance(seed)
    save_mps(instance, tmp_path / "model.mps", method)
    lowest, _ = solve_file(tmp_path / "model.mps")
    assert -lowest == pytest.approx(brute_force(instance, method == "paper-ilp"))


def test_column_names_spell_out_the_plan(tmp_path):
    save_mps(worked_example(), tmp_path / "model.mps")
    _, chosen = solve_file(tmp_path / "model.mps")
    epochs, sites, actions = np.array([name.split("_")[1:] for name in chosen], int).T
    played = replay(worked_example(), actions)
    assert (played.served, epochs.tolist()) == (300, [0, 1, 2, 3])
    assert sites.tolist() == played.sites[:-1].tolist()


@pytest.mark.parametrize(
    ("method", "message"),
    [("ilp", "too many"), ("paper-ilp", "too many"), ("exact", "no integer program")],
)
def test_what_cannot_be_exported_leaves_no_file(tmp_path, monkeypatch, method, message):
    monkeypatch.setattr(mps, "MOST_EXPORTED", 5)
    with pytest.raises(RabsError, match=message):
        save_mps(worked_example(), tmp_path / "model.mps", method)
    assert not list(tmp_path.iterdir())
