"""The row of `examples/hindsight.py`, which learns from the oracle's labels and has no reward."""

import runpy
from dataclasses import asdict
from pathlib import Path

from rabs_gym.baselines import Result, evaluate, load_results, save_results
from rabs_gym.support import files
from reference.rows import Row, Training, row_of

NAME, SCENARIO = "Hindsight DAgger", "forecast"
_EXAMPLE = Path(__file__).parents[1] / "examples" / "hindsight.py"
_KIND, _FORMAT_VERSION = "curve", 1
_TUNING = (
    "Its network passes messages between the forecast's sites. Each setting got 800 updates on "
    "the same 23,040 labels of seed 100, and 500 validation instances. Temperature 0.1: 0.955; "
    "0.3: 0.959; 1: 0.963; 3: 0.960; 0.3 with learning rate 0.025: 0.957; 1 with learning rate "
    "0.005: 0.959; 1 with 4 channels: 0.957"
)

Curve = list[tuple[int, float]]


def trained_row(folder: Path, seeds: int, rule: Result) -> Row:
    """Train the example's seeds, one after another, and return their row."""
    runs = [_trained_seed(folder, seed) for seed in range(seeds)]
    results, curves = zip(*runs, strict=True)
    rounds = list(zip(*curves, strict=True))
    numbers = " ".join(map(str, range(seeds)))
    training = Training(
        steps=curves[0][-1][0],
        reward="oracle-labels",
        command=f"for seed in {numbers}; do python examples/hindsight.py --seed $seed; done",
        tuning=_TUNING,
        curve=[[points[0][0], *(score for _, score in points)] for points in rounds],
    )
    return row_of(NAME, results, rule, training)


def _trained_seed(folder: Path, seed: int) -> tuple[Result, Curve]:
    """Return a seed's result on the test suite and its validation curve. The folder keeps both."""
    example = runpy.run_path(str(_EXAMPLE))
    settings = example["Settings"](seed=seed)
    result_path, curve_path = (
        folder / f"{SCENARIO}-hindsight" / f"seed-{seed}-{part}.json" for part in ("test", "curve")
    )
    kept = files.load_json(curve_path, _KIND, _FORMAT_VERSION) if curve_path.exists() else {}
    if kept.get("settings") != asdict(settings):
        curve_path.unlink(missing_ok=True)  # It is written last, and so marks a finished seed.
        net, curve = example["train"](settings)
        save_results(evaluate(net.act, SCENARIO, name=NAME, batched=True), result_path)
        kept = {"settings": asdict(settings), "curve": curve}
        files.save_json(curve_path, _KIND, _FORMAT_VERSION, kept)
    return load_results(result_path)[0], kept["curve"]
