"""A camera's card: one night, cut into short clips."""

from tests.support.nights import write_night


def write_card(folder, numbers, *happenings, seconds=5, name="20260131_0315{second:02}.mp4"):
    """Those clips of the night. `name` may use each one's `number` and its first `second`."""
    folder.mkdir(parents=True, exist_ok=True)

    def delay(happening, by_s):
        return lambda image, time: happening(image, time + by_s)

    return [
        write_night(
            folder / name.format(number=number, second=number * seconds),
            seconds,
            *(delay(happening, number * seconds) for happening in happenings),
        )
        for number in numbers
    ]
