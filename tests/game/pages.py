"""Writes pages, and plays them."""

from dataclasses import replace

from click.testing import CliRunner

from rabs_gym import replay
from rabs_gym.baselines import solve
from rabs_gym.cli import main
from rabs_gym.game.page import Episode, page_html

KEYS = "zs123456789"
DOCK_KEYS = "zs12345678d"  # With the usual eight ranks.


def written(folder, settings, episodes=1):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    line = ["play", "--no-open", f"--out={folder / 'play.html'}", f"--episodes={episodes}", *flags]
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return folder / "play.html"


def written_without_rivals(folder, scenario, instance, **fields):
    """A page on which the rule only sleeps, which takes no fitting."""
    plan, asleep = solve(instance), replay(instance, [0] * instance.horizon)
    routes = {"optimum": replay(instance, plan.actions), "rule": asleep}
    episode = replace(Episode(instance, "--seed 0", routes, plan.served, True), **fields)
    (folder / "play.html").write_text(page_html(scenario, [episode], {}), encoding="utf-8")
    return folder / "play.html"


def numbers(page, selector):
    return page.locator(selector).evaluate_all("found => found.map(each => Number(each.value))")


def press(page, actions):
    for action in actions:
        page.keyboard.press(KEYS[action])


def middle(page, selector):
    box = page.locator(selector).bounding_box()
    return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}


def click_at_times(page, selector, times_s, *, touch=False):
    """A run of clicks at one place. The events carry their times, so the test waits for none."""
    session, place = page.context.new_cdp_session(page), middle(page, selector)
    start_s = page.evaluate("window.clockS = (window.clockS ?? Date.now() / 1000) + 10")
    for count, time_s in enumerate(times_s, 1):
        for kind in ("Pressed", "Released"):
            event = {"timestamp": start_s + time_s}
            if touch:
                down = kind == "Pressed"
                event |= {"type": "touchStart" if down else "touchEnd"}
                session.send("Input.dispatchTouchEvent", event | {"touchPoints": [place] * down})
            else:
                event |= {"type": f"mouse{kind}", "button": "left", "clickCount": count}
                session.send("Input.dispatchMouseEvent", event | place)
