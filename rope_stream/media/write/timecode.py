"""Moving a timecode along, for an output that begins later than its input."""

import re
from fractions import Fraction

TAG = "timecode"
_TIMECODE = re.compile(r"(\d\d?):(\d\d):(\d\d)([:;.])(\d{2,3})")


def advance(timecode: str, frames: int, rate: Fraction) -> str:
    if not (found := _TIMECODE.fullmatch(timecode)):
        return timecode
    hours, minutes, seconds, frame = (int(found[n]) for n in (1, 2, 3, 5))
    per_second = max(round(rate), 1)
    # Drop-frame code skips this many numbers at each minute but every tenth.
    skipped = 0 if found[4] == ":" else per_second // 15
    minutes += 60 * hours
    count = (60 * minutes + seconds) * per_second + frame - skipped * (minutes - minutes // 10)
    per_minute = 60 * per_second - skipped
    tens, rest = divmod(count + frames, 10 * per_minute + skipped)
    count += frames + skipped * (9 * tens + max(rest - skipped, 0) // per_minute)
    seconds, frame = divmod(count, per_second)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours % 24:02}:{minutes:02}:{seconds:02}{found[4]}{frame:02}"
