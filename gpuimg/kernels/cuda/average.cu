// Divides weighted sums of blocks, in place, by their weights, which lie at the blocks' top-left corners.
//
// A thread moves down one column, and keeps the weights of its last BLOCK rows in registers.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 128;
static_assert(THREADS == TILE_WIDTH);

template <typename Index, int BLOCK>
__global__ void __launch_bounds__(THREADS)
average(float* __restrict__ sums, const float* __restrict__ weights, const float* __restrict__ guide, int height,
        int width, float guide_weight) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = tile.left + threadIdx.x;
    if (x >= width) return;

    float recent[BLOCK] = {};
    for (int y = max(tile.top - BLOCK + 1, 0); y < min(tile.top + TILE_HEIGHT, height); ++y) {
        const Index at = (Index(tile.plane) * height + y) * width + x;
        float along_row = 0, weight = 0;
#pragma unroll
        for (int k = 0; k < BLOCK; ++k) along_row += weights[at - min(k, x)] * (k <= x);
#pragma unroll
        for (int k = 0; k < BLOCK; ++k) weight += recent[k] = k + 1 < BLOCK ? recent[k + 1] : along_row;
        if (y >= tile.top) sums[at] = (sums[at] + guide_weight * guide[at]) / (weight + guide_weight);
    }
}
