// Ridge regression within groups of similar blocks. A warp owns one group of one plane.
//
// A lane stands for a pixel of half a block while the warp reads or writes planes, and for a block of the group
// while it works on matrices, whose rows stay in registers. Groups overlap, so their estimates are added with
// atomics, and the last bits of a sum depend on the order in which they arrive.

#include "tile.cuh"
#include "ridge.cuh"

constexpr int TILE_HEIGHT = 1;  // groups
constexpr int TILE_WIDTH = 4;
constexpr int THREADS = 128;
static_assert(THREADS == TILE_HEIGHT * TILE_WIDTH * LANES);

template <typename Index, int GROUP, int BLOCK>
__global__ void __launch_bounds__(THREADS, 4)
ridge(const float* __restrict__ planes, const float* __restrict__ guide, const int* __restrict__ corners,
      const float* __restrict__ variance, float* __restrict__ sums, float* __restrict__ weights, int height, int width,
      int rows, int columns, int full, float stabiliser, float least_penalty) {
    __shared__ struct {
        Row matrix[GROUP];
        int corners[GROUP];
        float weights[GROUP];
    } spaces[THREADS / LANES];
    static_assert(GROUP == LANES && BLOCK * BLOCK == 2 * LANES);

    const Tile tile = block_tile(rows, columns, TILE_HEIGHT, TILE_WIDTH);
    const int warp = threadIdx.x / LANES, lane = threadIdx.x % LANES;
    const int y = tile.top, x = tile.left + warp;
    if (x >= columns || (tile.plane >= full && y % 2)) return;

    auto& space = spaces[warp];
    const int corner = space.corners[lane] = corners[(Index(y) * columns + x) * GROUP + lane];
    __syncwarp();
    const Index start = Index(tile.plane) * height * width;
    const Index upper = start + lane / BLOCK * width + lane % BLOCK, lower = upper + BLOCK / 2 * width;
    const float mean =
        sum_over_lanes<LANES>(guide[upper + space.corners[0]] + guide[lower + space.corners[0]]) / (BLOCK * BLOCK);

    float row[GROUP] = {}, energy = 0;
#pragma unroll 1
    for (int half = 0; half < 2; ++half) {
#pragma unroll
        for (int k = 0; k < GROUP; ++k)
            space.matrix[k].values[lane] = guide[(half ? lower : upper) + space.corners[k]] - mean;
        __syncwarp();
        energy += add_gram(space.matrix, lane, row);
        __syncwarp();
    }

    const float penalty = BLOCK * BLOCK * variance[(Index(tile.plane) * rows + y) * columns + x];
    space.weights[lane] = combination(row, energy, penalty, stabiliser, least_penalty, lane, space.matrix);
    atomicAdd(weights + start + corner, space.weights[lane]);
    __syncwarp();

    float uppers[GROUP], lowers[GROUP];
#pragma unroll
    for (int k = 0; k < GROUP; ++k) {
        uppers[k] = planes[upper + space.corners[k]] - mean;
        lowers[k] = planes[lower + space.corners[k]] - mean;
    }
#pragma unroll 1
    for (int k = 0; k < GROUP; ++k) {
        float above = 0, below = 0;
        combine(space.matrix[k], uppers, lowers, above, below);
        atomicAdd(sums + upper + space.corners[k], (above + mean) * space.weights[k]);
        atomicAdd(sums + lower + space.corners[k], (below + mean) * space.weights[k]);
    }
}
