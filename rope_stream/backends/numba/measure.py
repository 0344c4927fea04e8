"""Kernels for the illumination and the sampled pairs. See `backends.numpy.measure`."""

from rope_stream.backends.numba.runtime.jit import ONE, ZERO, f32, i32, kernel, row_of
from rope_stream.image.levels import WHITE, Array


@kernel
def shrink_picture(
    luma: Array,
    max_rgb_minus_luma: Array,
    down: int,
    across: int,
    shift: int,
    black: int,
    span: int,
    shrink: int,
    first: int,
    second: int,
    small_value: Array,
) -> None:
    height, width = small_value.shape
    scale, offset, top = f32(WHITE / span / 4), f32(black * WHITE / span), f32(WHITE)
    for cell_y in range(height):
        y = cell_y * shrink
        upper, lower = row_of(luma, y + first), row_of(luma, y + second)
        upper_extra = row_of(max_rgb_minus_luma, y + first >> down)
        lower_extra = row_of(max_rgb_minus_luma, y + second >> down)
        value_row = row_of(small_value, cell_y)
        for x in range(width):
            left, right = x * shrink + first, x * shrink + second
            total = (i32(upper[left]) + upper[right] + lower[left] + lower[right]) << shift
            left, right = left >> across, right >> across
            extra = upper_extra[left] + upper_extra[right]
            extra += lower_extra[left] + lower_extra[right]
            value_row[x] = i32(total + extra)
        for x in range(width):
            value_row[x] = min(max(value_row[x] * scale - offset, ZERO), top)


@kernel
def sample_picture(
    luma: Array,
    max_rgb_minus_luma: Array,
    down: int,
    across: int,
    shift: int,
    black: int,
    span: int,
    rows: Array,
    columns: Array,
    levels: Array,
) -> None:
    for k in range(levels.shape[0]):
        ys, xs, found = row_of(rows, k), row_of(columns, k), row_of(levels, k)
        for n in range(levels.shape[1]):
            extra = row_of(max_rgb_minus_luma, ys[n] >> down)[xs[n] >> across]
            found[n] = (i32(row_of(luma, ys[n])[xs[n]]) << shift) + extra
        # Doubles hold these products exactly, and unlike integers they divide in vectors.
        for n in range(levels.shape[1]):
            level = (float(found[n] - black) * WHITE + span // 2) / span
            found[n] = i32(min(max(level, 0.0), float(WHITE)))


@kernel
def count_pairs(levels: Array, log_light: Array, log_levels: Array, pairs: Array) -> None:
    centres, centre_light = row_of(levels, 0), row_of(log_light, 0)
    for k in range(1, levels.shape[0]):
        neighbours, light = row_of(levels, k), row_of(log_light, k)
        for n in range(levels.shape[1]):
            a, b = centres[n], neighbours[n]
            weight = abs(log_levels[a] - centre_light[n] - log_levels[b] + light[n])
            row_of(pairs, min(a, b))[max(a, b)] += weight
    for level in range(pairs.shape[0]):
        row_of(pairs, level)[level] = 0


@kernel
def smooth_columns(plane: Array, edge_weights: Array, scratch: Array) -> None:
    """Solve down every column in place. `edge_weights` is overwritten."""
    height, width = plane.shape
    surplus, pull = row_of(scratch, 0), row_of(scratch, 1)
    for x in range(width):
        surplus[x] = pull[x] = ZERO
    for y in range(height):
        row, weight_row = row_of(plane, y), row_of(edge_weights, y)
        for x in range(width):
            stiffness, held = weight_row[x], ONE + surplus[x]
            inverse = ONE / (held + stiffness)
            solved, carried = (row[x] + pull[x]) * inverse, stiffness * inverse
            row[x], weight_row[x] = solved, carried
            surplus[x], pull[x] = held * carried, stiffness * solved
    for y in range(height - 2, -1, -1):
        row, below, weight_row = row_of(plane, y), row_of(plane, y + 1), row_of(edge_weights, y)
        for x in range(width):
            row[x] += weight_row[x] * below[x]
