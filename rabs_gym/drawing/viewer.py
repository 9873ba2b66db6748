"""What `env.render()` returns or shows."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rabs_gym.drawing.moment import latest_moment
from rabs_gym.drawing.text import as_text
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance, same_layout
from rabs_gym.support.checks import check_nonnegative, one_of
from rabs_gym.support.errors import RabsError, require

if TYPE_CHECKING:
    from rabs_gym.drawing.board import Camera, Pixels


class Viewer:
    """Draws the state that actions lead to. One viewer can serve many episodes in any order."""

    def __init__(self, mode: str, fps: float) -> None:
        self._mode = one_of("render_mode", mode, ("rgb_array", "human", "ansi"))
        self._window = _Window(check_nonnegative("fps", fps)) if mode == "human" else None
        self._prepared: tuple[Instance, Camera] | None = None

    def render(self, instance: Instance, actions: Iterable[Any]) -> "Pixels | str | None":
        """The frame after `actions`: an array, a string, or nothing if it goes to the window."""
        if self._window is not None and self._window.dismissed:
            return None
        moment = latest_moment(instance, replay(instance, actions))
        if self._mode == "ansi":
            return as_text(instance, moment)
        frame = self._camera(instance).shoot([moment])
        if self._window is None:
            return frame
        self._window.show(frame)
        return None

    def close(self) -> None:
        self._prepared = None
        if self._window is not None:
            self._window.close()

    def _camera(self, instance: Instance) -> "Camera":
        if self._prepared is None or not _same_board(self._prepared[0], instance):
            from rabs_gym.drawing.board import Camera  # The text view needs no matplotlib.

            self._prepared = (
                instance,
                Camera(instance, ["RABS" if instance.fleet == 1 else "Fleet"]),
            )
        return self._prepared[1]


class _Window:
    """pygame's one window. Once the user closes it, the episodes run on unseen."""

    def __init__(self, fps: float) -> None:
        self._pygame: Any = require("pygame", "render", 'render_mode="human"')
        self._clock, self._fps = self._pygame.time.Clock(), fps
        self._open = self.dismissed = False

    def show(self, frame: "Pixels") -> None:
        pygame, size = self._pygame, frame.shape[1::-1]
        self._screen(size).blit(pygame.image.frombuffer(frame.tobytes(), size, "RGB"), (0, 0))
        pygame.display.flip()
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.dismissed = True
            self.close()
        self._clock.tick(self._fps)

    def close(self) -> None:
        if self._open:
            self._pygame.display.quit()
            self._open = False

    def _screen(self, size: tuple[int, ...]) -> Any:
        display = self._pygame.display
        screen = display.get_surface()  # Another env may have opened or closed it.
        if screen is None or screen.get_size() != size:
            try:
                display.init()
                screen = display.set_mode(size)
            except self._pygame.error as error:
                raise RabsError(
                    f'Cannot open a window: {error}. Use render_mode="rgb_array" or "ansi".'
                ) from error
            display.set_caption("rabs-gym")
        self._open = True
        return screen


def _same_board(one: Instance, other: Instance) -> bool:
    """The legend says whether the ranks are those of a report."""
    return same_layout(one, other) and (one.reported is None) == (other.reported is None)
