// The map of factors, with a thread for each cell.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 8;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;
static_assert(THREADS == TILE_HEIGHT * TILE_WIDTH);

template <typename Index>
__global__ void __launch_bounds__(THREADS)
interpolate(const float* __restrict__ planes, const float* __restrict__ table,  // each knot's start, value and slope
            float* __restrict__ out, int height, int width, int knots) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int y = tile.top + threadIdx.x / TILE_WIDTH, x = tile.left + threadIdx.x % TILE_WIDTH;
    if (y >= height || x >= width) return;
    const Index at = (Index(tile.plane) * height + y) * width + x;
    const float* piece = table + Index(tile.plane) * knots * 3;
    const float sample = planes[at];
    float found = piece[1];
    for (int knot = 0; knot < knots; ++knot, piece += 3)
        if (sample >= piece[0]) found = piece[1] + piece[2] * (sample - piece[0]);
    out[at] = found;
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
over_blocks(const float* __restrict__ factors, float* __restrict__ out, int height, int width, float own,
            float following, float last) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int y = tile.top + threadIdx.x / TILE_WIDTH, x = tile.left + threadIdx.x % TILE_WIDTH;
    if (y >= height || x >= width) return;
    const Index plane = Index(tile.plane) * height;
    const auto down = [&](int column) {
        const auto at = [&](int row) { return factors[(plane + min(row, height - 1)) * width + min(column, width - 1)]; };
        return own * at(y) + following * at(y + 1) + last * at(y + 2);
    };
    out[(plane + y) * width + x] = own * down(x) + following * down(x + 1) + last * down(x + 2);
}
