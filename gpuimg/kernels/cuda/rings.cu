// Divides weighted sums of blocks by their tapered weights, which lie at the blocks' top-left corners.
//
// A thread moves down one column, and keeps the weights of its last BLOCK rows in registers.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 128;
static_assert(THREADS == TILE_WIDTH);

template <typename Index, int BLOCK>
__global__ void __launch_bounds__(THREADS)
average_blocks(const float* __restrict__ sums, const float* __restrict__ weights, const float* __restrict__ tapers,
               const float* __restrict__ guide, float* __restrict__ out, int rows, int columns, int height, int width,
               float keep) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = tile.left + threadIdx.x;
    if (x >= width) return;

    float recent[BLOCK] = {};
    for (int y = max(tile.top - BLOCK + 1, 0); y < min(tile.top + TILE_HEIGHT, height); ++y) {
        const Index at = (Index(tile.plane) * rows + y) * columns + x;
        float along_row = 0, weight = 0;
#pragma unroll
        for (int k = 0; k < BLOCK; ++k) along_row += weights[at - min(k, x)] * (k <= x) * tapers[BLOCK + k];
#pragma unroll
        for (int k = 0; k < BLOCK; ++k) {
            recent[k] = k + 1 < BLOCK ? recent[k + 1] : along_row;
            weight += recent[k] * tapers[BLOCK - 1 - k];
        }
        if (y >= tile.top)
            out[(Index(tile.plane) * height + y) * width + x] = (1 - keep) * sums[at] / weight + keep * guide[at];
    }
}
