"""The preview as a camera that video calls can choose, through pyvirtualcam."""

import platform
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import cv2
import numpy as np

from rope_stream.core.errors import OutputError, advise_install, first_line
from rope_stream.image.levels import Array
from rope_stream.media.capture.devices import DeniedError, check_permission
from rope_stream.media.frames.display import Display, fit, write_notice
from rope_stream.media.frames.geometry import Size
from rope_stream.pipeline.live.monitor import View
from rope_stream.viewer.preview.session import Session

TRIAL_SIZE = (640, 480)
MIN_RATE, MAX_RATE = 10, 60
CARD_LEVEL = 32
DRIVER_STEPS = {
    "Linux": "Install v4l2loopback (on Debian and Ubuntu: sudo apt install v4l2loopback-dkms), "
    "then run: sudo modprobe v4l2loopback exclusive_caps=1",
    "Darwin": "Install OBS 30 or later, start and stop its Virtual Camera once, and close OBS",
    "Windows": "Install OBS 26 or later, and leave its own Virtual Camera stopped",
}


def _open(size: Size, rate: float) -> Any:
    steps = DRIVER_STEPS.get(platform.system(), DRIVER_STEPS["Linux"])
    try:
        import pyvirtualcam
    except ImportError:
        raise OutputError(
            f"This needs a package and a driver. {advise_install('pyvirtualcam')}. {steps}."
        ) from None
    try:
        return pyvirtualcam.Camera(*size, rate, fmt=pyvirtualcam.PixelFormat.RGB)
    except RuntimeError:
        try:
            check_permission()
        except DeniedError as error:
            raise OutputError(str(error)) from None
        raise OutputError(f"No virtual camera driver is installed and free. {steps}.") from None


def check_driver() -> None:
    _open(TRIAL_SIZE, MIN_RATE).close()


class VirtualCamera:
    """Entering checks for a driver, and `show` sends frames at a steady rate."""

    def __init__(self, log: Callable[[str], None]) -> None:
        self._log, self._display = log, Display()
        self.device = ""
        """What a call knows it as, once it is open."""

    def __enter__(self) -> Self:
        check_driver()
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def show(self, session: Session) -> None:
        self.send(session, threading.Event())

    def send(self, session: Session, stop: threading.Event) -> None:
        assert session.newest
        # Drivers store colour for pairs of pixels, and a call cannot follow a change of size.
        width, height = (side + side % 2 for side in session.newest.geometry.size)
        rate = min(max(round(session.rate), MIN_RATE), MAX_RATE)
        card = np.full((height, width, 3), CARD_LEVEL, np.uint8)
        write_notice(card, "Camera away")
        with _open((width, height), rate) as camera:
            self.device = camera.device
            self._log(
                f"Sending {width}x{height} at {rate} fps to {camera.device}. Ctrl-C stops it."
            )
            shown, picture, due = None, card, time.monotonic()
            while not (session.ended.wait(max(due - time.monotonic(), 0)) or stop.is_set()):
                if (view := session.newest) is not shown:
                    shown, picture = view, self._render(view, (width, height))
                try:
                    camera.send(card if session.is_stale else picture)
                except RuntimeError as error:
                    raise OutputError(
                        f"The virtual camera has failed ({first_line(error)}). Start again."
                    ) from None
                due = max(due + 1 / rate, time.monotonic() - 1 / rate)

    def _render(self, view: View, size: Size) -> Array:
        """RGB, with black bars if the camera has come back in another shape."""
        width, height = fit(view.geometry.size, size)
        left, top = (size[0] - width) // 2, (size[1] - height) // 2
        picture = np.zeros((size[1], size[0], 3), np.uint8)
        bgr = self._display.render(view.after, view.geometry, (width, height))
        picture[top : top + height, left : left + width] = cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB)
        return picture
