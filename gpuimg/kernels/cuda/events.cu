// Restoring events. A warp owns a tile, and each lane walks down one of its columns twice.

#include "tile.cuh"
#include "rings.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 128;
constexpr int LANES = 32;
static_assert(THREADS == TILE_WIDTH);

template <int TILE>
__global__ void __launch_bounds__(THREADS)
restore_events(const float* __restrict__ ring, int slots, int planes, int rows, int columns,
               const float* __restrict__ estimates, const float* __restrict__ factor, int factor_slots,
               int factor_rows, int factor_columns, const float* __restrict__ least, int first, int length, int height,
               int width, int gap, float rarity, float least_limit, float* __restrict__ out) {
    static_assert(TILE == LANES && TILE == TILE_HEIGHT);
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = tile.left + threadIdx.x, plane = tile.plane % planes, reference = first + tile.plane / planes;
    const int bottom = min(tile.top + TILE, height);
    const auto start = [&](int slice) { return (clamp(slice, length - 1) % slots * planes + plane) * rows * columns; };
    const int own = start(reference), before = start(reference - gap), after = start(reference + gap);
    const auto square = [&](int y) {
        const int at = y * columns + x;
        const float one = estimates[before + at], estimate = estimates[own + at], other = estimates[after + at];
        const float change = max(max(estimate - max(one, other), min(one, other) - estimate), 0.0f);
        return change * change;
    };

    float sum = 0;
    for (int y = tile.top; y < bottom && x < width; ++y) sum += square(y);
    sum = sum_over_lanes<LANES>(sum);
    if (x >= width) return;
    const float usual = rarity * sum / ((bottom - tile.top) * min(width - x / TILE * TILE, TILE)) + least_limit;
    const Factors factors = {factor, factor_slots, planes, factor_rows, factor_columns};
    for (int y = tile.top; y < bottom; ++y) {
        const float limit = usual + least[plane] * factors.at(reference % slots, plane, y, x), change = square(y);
        float result = estimates[own + y * columns + x];
        if (change > limit)
            for (int dy = -1; dy < 2; ++dy)
                for (int dx = -1; dx < 2; ++dx) {
                    const int at = own + clamp(y + dy, height - 1) * columns + clamp(x + dx, width - 1);
                    result += (1 - limit / change) * (2 - dy * dy) * (2 - dx * dx) / 16 * (ring[at] - estimates[at]);
                }
        out[(tile.plane * height + y) * width + x] = result;
    }
}
