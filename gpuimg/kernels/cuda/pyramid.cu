// Halving and doubling. Tiles are of the fine planes, and a thread walks down one column of a tile.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 16;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 128;
static_assert(THREADS == TILE_WIDTH && TILE_HEIGHT % 2 == 0);

// Each thread adds two rows of its column, and the even one of two neighbours writes their cell.
template <typename Index>
__global__ void __launch_bounds__(THREADS)
halve(const float* __restrict__ planes, float* __restrict__ out, int height, int width) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = tile.left + threadIdx.x;
    const float* column = planes + Index(tile.plane) * height * width + min(x, width - 1);
    float* cell = out + Index(tile.plane) * cells(height, 2) * cells(width, 2) + x / 2;

    float pairs[TILE_HEIGHT / 2];  // all the loads come first, so that they are in flight together
    for (int k = 0; k < TILE_HEIGHT / 2; ++k) {
        const int y = tile.top + 2 * k;
        pairs[k] = column[Index(min(y, height - 1)) * width] + column[Index(min(y + 1, height - 1)) * width];
    }
    for (int k = 0; k < TILE_HEIGHT / 2; ++k) {
        const int y = tile.top + 2 * k;
        const float sum = plus_lane(pairs[k], 1);
        if (x % 2 == 0 && x < width && y < height) cell[Index(y / 2) * cells(width, 2)] = 0.25f * sum;
    }
}

__device__ __forceinline__ float blend(float own, float neighbour) { return 0.75f * own + 0.25f * neighbour; }

template <typename Index>
__global__ void __launch_bounds__(THREADS)
add_doubled(float* __restrict__ fine, const float* __restrict__ coarse, int height, int width) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = tile.left + threadIdx.x, rows = cells(height, 2), columns = cells(width, 2);
    if (x >= width) return;

    float widened[TILE_HEIGHT / 2 + 2];  // the tile's coarse rows at this column, and one on either side
    const int neighbour = clamp(x / 2 + (x % 2 ? 1 : -1), columns - 1);
    for (int k = 0; k < TILE_HEIGHT / 2 + 2; ++k) {
        const float* row = coarse + (Index(tile.plane) * rows + clamp(tile.top / 2 + k - 1, rows - 1)) * columns;
        widened[k] = blend(row[x / 2], row[neighbour]);
    }
    float* column = fine + (Index(tile.plane) * height + tile.top) * width + x;
    for (int k = 0; k < TILE_HEIGHT; ++k)
        if (tile.top + k < height) column[Index(k) * width] += blend(widened[k / 2 + 1], widened[k / 2 + k % 2 * 2]);
}
