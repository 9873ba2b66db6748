"""A game on the page of `rabs play` survives slips of the hand, reloads and Back."""

import json

import pytest

from rabs_gym import make_scenario, replay
from tests.game.pages import click_at_times, numbers, press, written, written_without_rivals

pytestmark = pytest.mark.slow

SLEEP_BUTTON = "button[data-action='0']"


def page_file(folder, horizon=12, seed=0):
    scenario = make_scenario(horizon=horizon)
    return written_without_rivals(folder, scenario, scenario.draw(seed))


def hour(page):
    return numbers(page, "#hour")[0]


@pytest.mark.parametrize("touch", [False, True])
def test_a_double_click_plays_one_hour_and_quick_play_plays_each(visit, tmp_path, touch):
    page = visit(page_file(tmp_path), width=360 if touch else 1280)
    click_at_times(page, SLEEP_BUTTON, [0, 0.15], touch=touch)
    assert hour(page) == 2
    click_at_times(page, "#map [data-action='3'] .disc", [0, 0.4], touch=touch)
    assert hour(page) == 3
    click_at_times(page, SLEEP_BUTTON, [0, 0.33, 0.66, 0.99], touch=touch)
    assert hour(page) == 7
    press(page, [0, 0, 0])
    assert hour(page) == 10


def test_a_run_of_clicks_stops_at_the_result(visit, tmp_path):
    page = visit(page_file(tmp_path, horizon=4))
    press(page, [2, 2, 2])
    # Wherever the layout puts the two, the worst case is one on the other.
    page.add_style_tag(content="#again { position: fixed; inset: 0; z-index: 9; width: 100% }")
    click_at_times(page, SLEEP_BUTTON, [0, 0.1, 0.5, 0.9])
    assert page.is_visible("#review") and page.text_content("#actions") == "[2, 2, 2, 0]"
    click_at_times(page, "#again", [0, 0.1])
    assert page.is_visible("#playing") and hour(page) == 1


def test_the_review_steps_at_any_speed(visit, tmp_path):
    page = visit(page_file(tmp_path, horizon=6))
    press(page, [0] * 6)
    click_at_times(page, "#back", [0, 0.1, 0.2])
    for _ in range(2):
        page.keyboard.down("ArrowLeft")
    assert page.text_content("#step-label") == "Hour 1 of 6"


@pytest.mark.parametrize("key", ["1", "z", "Enter", "Space"])
def test_a_held_key_plays_one_hour(visit, tmp_path, key):
    page = visit(page_file(tmp_path))
    page.focus(SLEEP_BUTTON)
    for _ in range(5):
        page.keyboard.down(key)
    page.keyboard.up(key)
    assert hour(page) == 2


def test_reload_and_back_keep_the_scores_and_the_game_in_progress(visit, tmp_path):
    (other := tmp_path / "other.html").write_text("<link rel=icon href=data:,>")
    page = visit(written(tmp_path, {"horizon": 3}, episodes=2), also=[other])
    press(page, [0, 0, 0])
    page.press("#again", "Enter")
    press(page, [2, 3, 1])
    result = page.inner_text("#review")
    page.reload()
    assert page.inner_text("#review") == result and "try 2" in result
    page.press("#next", "Enter")
    press(page, [4, 1])
    screen = page.inner_text("body")
    page.reload()
    assert page.inner_text("body") == screen
    page.goto(other.as_uri())
    page.go_back()
    assert page.inner_text("body") == screen
    press(page, [2])
    served = replay(make_scenario(horizon=3).draw(1), [4, 1, 2]).served
    assert numbers(page, "tr[data-role=you] data")[1] == served
    page.press("#again", "Enter")
    page.reload()
    assert page.is_visible("#playing") and hour(page) == 1


def test_other_files_and_other_instances_have_their_own_progress(visit, tmp_path):
    path, copy = page_file(tmp_path), tmp_path / "copy.html"
    copy.write_bytes(path.read_bytes())
    page = visit(path, also=[copy])
    press(page, [2, 2])
    page.goto(copy.as_uri())
    assert hour(page) == 1
    page.goto(page_file(tmp_path, seed=1).as_uri())
    assert hour(page) == 1
    page.goto(page_file(tmp_path).as_uri())
    assert hour(page) == 3


def test_junk_in_the_storage_starts_a_new_game(visit, tmp_path):
    page = visit(page_file(tmp_path, horizon=3))
    routes = [[10], [-1], [1.5], ["2"], [None], [0] * 4, "22", None]
    junk = ["{", "null", "7", "[]", json.dumps({"tries": "x", "actions": [2]})]
    for text in [*junk, *(json.dumps({"tries": 1, "actions": each}) for each in routes)]:
        press(page, [2])
        spoil = "text => Object.keys(localStorage).map(key => localStorage.setItem(key, text))"
        assert len(page.evaluate(spoil, text)) == 2
        page.reload()
        assert hour(page) == 1, text


@pytest.mark.parametrize(
    "script",
    [
        "Object.defineProperty(window, 'localStorage', {get() { throw new Error('forbidden') }})",
        "Storage.prototype.setItem = () => { throw new Error('full') }",
    ],
)
def test_the_game_needs_no_storage(visit, tmp_path, script):
    page = visit(page_file(tmp_path, horizon=2), first_script=script)
    press(page, [2, 1])
    assert page.text_content("#actions") == "[2, 1]"
