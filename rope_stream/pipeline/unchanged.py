"""Telling the user why a picture was left nearly as it was."""

from collections import Counter

from rope_stream.core.run_log import RunLog
from rope_stream.engine.tone.target import Target

LEFT_ALONE = "The picture is left nearly as it was, since"
BRIGHT, EMPTY = "it is already as bright as daylight", "it shows nothing but noise to lift"
LEFT_ALONE_NOTICES = {
    why: f"{LEFT_ALONE} {why}. --brightness 1 brightens it anyway." for why in (BRIGHT, EMPTY)
}
NEARLY_UNCHANGED = 0.25
"""A frame that gets less than this fraction of its curve counts as left alone."""
MOST_FRAMES = 0.8
LIVE_FRAMES = 50
"""A live source has no end to wait for, so it is judged after this many frames."""


class UnchangedTally:
    def __init__(self) -> None:
        self.reasons: Counter[str] = Counter()
        """Frames by why they were left alone. The others count under an empty reason."""

    def add(self, target: Target) -> None:
        reason = ""
        if target.low_light < NEARLY_UNCHANGED:
            reason = BRIGHT
        elif target.content < NEARLY_UNCHANGED:
            reason = EMPTY
        self.reasons[reason] += 1

    @property
    def reason(self) -> str:
        """Why most frames so far were left alone, if they were."""
        for reason, count in self.reasons.most_common(1):
            if count >= MOST_FRAMES * self.reasons.total():
                return reason
        return ""

    def explain(self, run_log: RunLog) -> None:
        if reason := self.reason:
            run_log.notice(LEFT_ALONE_NOTICES[reason])

    def explain_live(self, run_log: RunLog) -> None:
        """Call it after each frame."""
        if self.reasons.total() == LIVE_FRAMES:
            self.explain(run_log)
