from dataclasses import replace

import pytest
from click.testing import CliRunner
from PIL import Image

from rabs_gym.cli import main
from tests.problems import worked_example


@pytest.fixture
def render(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    worked_example().save("small.npz")
    return lambda *args: CliRunner().invoke(main, ["render", *args], catch_exceptions=False)


def test_a_policy_is_animated_beside_the_optimum(render):
    result = render("--policy", "stay", "--instance", "small.npz", "--out", "new/stay.gif")
    rows = [line.split() for line in result.stdout.splitlines()[-2:]]
    assert rows == [["stay", "165", "55.0%"], ["optimum", "300", "100.0%"]]
    assert "Wrote new/stay.gif" in result.stderr.replace("\\", "/")
    with Image.open("new/stay.gif") as gif:
        assert (gif.format, gif.width, gif.n_frames) == ("GIF", 1350, 7)


def test_a_label_cannot_displace_the_optimum(render):
    result = render("--horizon", "1", "--label", "optimum")
    assert "optimum (policy)" in result.stdout
    with Image.open("episode.gif") as gif:
        assert gif.width == 1350


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--out", "film.mp4"], "End the name in .gif"),
        (["--policy", "gredy"], "Did you mean 'greedy'"),
        (["--epoch-ms", "0"], "--epoch-ms must be from 20"),
        (["--instance", "small.npz", "--top-k", "3"], "Drop --top-k"),
    ],
)
def test_bad_input_gets_a_message_and_no_file(render, tmp_path, args, message):
    result = render(*args)
    assert result.exit_code == 1
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["small.npz"]


def test_help_has_an_example(render):
    assert "rabs render --policy" in render("--help").stdout


@pytest.mark.slow
@pytest.mark.parametrize(("fleet", "policy"), [(1, "online-dp"), (2, "central")])
def test_the_default_policy_plays_a_saved_instance_with_docks(render, fleet, policy):
    replace(worked_example(), docks=(1,), fleet=fleet).save("docks.npz")
    assert policy in render("--instance", "docks.npz").stdout
    with Image.open("episode.gif") as gif:
        assert gif.size == (1350, 960)
