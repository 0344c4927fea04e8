"""Kernels for the thumbnails and the sampled pairs. See `backends.numpy.measure`."""

from rope_stream.backends.numba.runtime.jit import ZERO, f32, i32, kernel, u32
from rope_stream.backends.sampling import Thumbnail
from rope_stream.image.levels import WHITE, Array


@kernel
def shrink_picture(
    luma: Array,
    max_rgb_minus_luma: Array,
    subsampling: tuple[int, int],
    shift: int,
    black: int,
    span: int,
    plan: Thumbnail,
    small_luma: Array,
    small_value: Array,
) -> None:
    down, across = subsampling
    first, second = plan.taps
    scale, offset, top = f32(WHITE / span / 4), f32(black * WHITE / span), f32(WHITE)
    for cell_y in range(plan.height):
        y = cell_y * plan.shrink
        upper, lower = luma[y + first], luma[y + second]
        upper_extra, lower_extra = (
            max_rgb_minus_luma[(y + first) >> down],
            max_rgb_minus_luma[(y + second) >> down],
        )
        luma_row, value_row = small_luma[cell_y], small_value[cell_y]
        for x in range(plan.width):
            left, right = u32(x * plan.shrink + first), u32(x * plan.shrink + second)
            total = (i32(upper[left]) + upper[right] + lower[left] + lower[right]) << shift
            left, right = u32(left >> across), u32(right >> across)
            extra = upper_extra[left] + upper_extra[right]
            extra += lower_extra[left] + lower_extra[right]
            luma_row[x], value_row[x] = i32(total), i32(total + extra)
        for x in range(plan.width):
            luma_row[x] = min(max(luma_row[x] * scale - offset, ZERO), top)
            value_row[x] = min(max(value_row[x] * scale - offset, ZERO), top)


@kernel
def sample_picture(
    luma: Array,
    max_rgb_minus_luma: Array,
    subsampling: tuple[int, int],
    shift: int,
    black: int,
    span: int,
    rows: Array,
    columns: Array,
    levels: Array,
) -> None:
    down, across = subsampling
    for n in range(rows.size):
        y, x = rows[n], columns[n]
        levels[n] = (i32(luma[y, x]) << shift) + max_rgb_minus_luma[
            u32(y >> down), u32(x >> across)
        ]
    # Doubles hold these products exactly, and unlike integers they divide in vectors.
    for n in range(rows.size):
        level = (float(levels[n] - black) * WHITE + span // 2) / span
        levels[n] = i32(min(max(level, 0.0), float(WHITE)))


@kernel
def count_pairs(levels: Array, log_light: Array, log_levels: Array, pairs: Array) -> None:
    centres, centre_light = levels[0], log_light[0]
    for k in range(1, levels.shape[0]):
        neighbours, light = levels[k], log_light[k]
        for n in range(centres.size):
            a, b = u32(centres[n]), u32(neighbours[n])
            weight = abs(log_levels[a] - centre_light[n] - log_levels[b] + light[n])
            pairs[min(a, b), max(a, b)] += weight
    for level in range(pairs.shape[0]):
        pairs[level, level] = 0
