"""Whole episodes on one instance, side by side: as a still, and as a GIF."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from rabs_gym.drawing.board import Board, Camera
from rabs_gym.drawing.moment import Moment, latest_moment, moment_of
from rabs_gym.drawing.style import flat_colours
from rabs_gym.envs.trajectory import Trajectory, replay
from rabs_gym.problem.instance import Instance
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError

ActionsByLabel = Mapping[str, Iterable[ArrayLike]]
_Shot = tuple[list[Moment], int]  # A moment for each panel, and milliseconds on screen.

_ZOOM = 1.5  # Shown 900 px wide, two panels stay sharp on dense screens.
_BLENDS = 96
_GLIDE = (0.15, 0.5, 0.85)  # Shares of a flight that get a frame.
_GLIDE_MS, _END_MS = 60, 3000
_LONGEST_GLIDING = 72
# Pillow keeps every frame in memory until the file is written.
_MOST_EPOCHS_SHOWN = 180


def episode_figure(instance: Instance, episodes: ActionsByLabel) -> Figure:
    """The route and the timeline of each labelled episode, over the sites' mean traffic."""
    heading = f"After {instance.horizon} epoch{'s' * (instance.horizon > 1)}"
    mean = instance.site_traffic.mean(axis=0)
    ends = [latest_moment(instance, each) for each in _replayed(instance, episodes)]
    board = Board(instance, list(map(str, episodes)), whole=True)
    board.show([replace(end, clock=heading, traffic=mean, ranks=end.ranks[:0]) for end in ends])
    return board.sheet.figure


def gif_path(path: files.PathLike) -> Path:
    """Check the name and the place of a GIF. Call it before long work, to fail early."""
    if Path(path).suffix.lower() != ".gif":
        raise RabsError(f"Cannot write {path} as an animation. End the name in .gif.")
    return files.writable(path)


def save_gif(
    path: files.PathLike,
    instance: Instance,
    episodes: ActionsByLabel,
    *,
    epoch_ms: int = 400,
    ending: str = "",
    report: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """Animate labelled episodes in step. `ending` replaces the heading of the last frame."""
    target = gif_path(path)
    shots = list(_shots(instance, _replayed(instance, episodes), epoch_ms))
    last = [replace(moment, clock=ending or moment.clock) for moment in shots[-1][0]]
    shots[-1] = last, _END_MS
    camera = Camera(instance, list(map(str, episodes)), _ZOOM)
    palette = _palette(Image.fromarray(camera.shoot(last)), flat_colours(instance))

    def frames() -> Iterator[Image.Image]:
        for done, (moments, _) in enumerate(shots, 1):
            frame = Image.fromarray(camera.shoot(moments))
            report(done, len(shots))
            yield frame.quantize(palette=palette, dither=Image.Dither.NONE)

    stream, durations = frames(), [duration for _, duration in shots]
    with files.atomic(target) as scratch, scratch.open("wb") as file:
        next(stream).save(
            file, "GIF", save_all=True, append_images=stream, duration=durations, loop=0
        )


def _replayed(instance: Instance, episodes: ActionsByLabel) -> list[Trajectory]:
    if not episodes:
        raise RabsError("There is nothing to draw. Give at least one label with its actions.")
    trajectories = [replay(instance, actions) for actions in episodes.values()]
    for label, trajectory in zip(episodes, trajectories, strict=True):
        if len(trajectory.actions) != instance.horizon:
            raise RabsError(
                f"{label!r} has {len(trajectory.actions)} actions for {instance.horizon} epochs. "
                "Give one for each epoch."
            )
    return trajectories


def _shots(instance: Instance, trajectories: list[Trajectory], epoch_ms: int) -> Iterator[_Shot]:
    """Each epoch after its action, preceded by the flight if there is time to show one."""
    horizon = instance.horizon
    # Nobody learns from a GIF, so its scales hold still.
    end = max((latest_moment(instance, t) for t in trajectories), key=lambda each: each.tallest)
    gliding = horizon <= _LONGEST_GLIDING and epoch_ms > (len(_GLIDE) + 1) * _GLIDE_MS

    def moments(epoch: int, played: int) -> list[Moment]:
        found = (moment_of(instance, each, epoch, played) for each in trajectories)
        return [replace(each, peak=end.peak, tallest=end.tallest) for each in found]

    for epoch in np.linspace(0, horizon - 1, min(horizon, _MOST_EPOCHS_SHOWN), dtype=int).tolist():
        after, left_ms = moments(epoch, epoch + 1), epoch_ms
        if gliding and any((t.sites[epoch] != t.sites[epoch + 1]).any() for t in trajectories):
            pairs = list(zip(moments(epoch, epoch), after, strict=True))
            for share in _GLIDE:
                yield [_in_flight(*pair, share) for pair in pairs], _GLIDE_MS
                left_ms -= _GLIDE_MS
        yield after, left_ms


def _in_flight(before: Moment, after: Moment, share: float) -> Moment:
    here_m, there_m = after.route_m[-2:]
    if np.array_equal(here_m, there_m):
        return after
    midway_m = here_m + share * (there_m - here_m)
    return replace(before, route_m=np.vstack([before.route_m, [midway_m]]))


def _palette(frame: Image.Image, colours: list[str]) -> Image.Image:
    """One palette for all frames, so that each stores only the pixels that changed.

    Any frame will do as the sample, since the key shows every colour. The flat colours are kept
    exact, and the sample adds the blends at their edges.
    """
    flat = np.rint(to_rgba_array(colours)[:, :3] * 255)
    sample = frame.quantize(_BLENDS, Image.Quantize.FASTOCTREE).getpalette()
    blends = np.array(sample).reshape(-1, 3)
    # Pillow matches colours coarsely, and could prefer a close blend to the flat colour itself.
    apart = np.abs(blends[:, None] - flat).max(axis=2).min(axis=1) > 8
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([flat, blends[apart]]).astype(np.uint8).tobytes())
    return palette
