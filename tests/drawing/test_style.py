import pytest

from rabs_gym import RabsError
from rabs_gym.drawing.style import new_figure, save_figure


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("new/a.svg", b"<?xml")])
def test_the_suffix_chooses_the_format(tmp_path, name, start):
    save_figure(new_figure(1, 1), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(RabsError, match=r"\.png or \.svg"):
        save_figure(new_figure(1, 1), tmp_path / "a.bmp")
    assert not any(tmp_path.iterdir())
