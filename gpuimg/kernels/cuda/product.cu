// A matrix product, a sum and a rectifier. A thread block owns a tile of the result, and takes the inner axis a tile
// at a time through shared memory. Each operand comes with its steps along two batch axes, rows and columns.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;
constexpr int SIDE = 32, WARPS = THREADS / SIDE, ROWS = SIDE / WARPS;  // a thread has ROWS results in one column

using Staged = float[SIDE][SIDE + 1];

// Lanes go along whichever axis is closer in memory. Past the matrix's `rows` and `columns` the tile is zero.
template <typename Index>
__device__ __forceinline__ void stage(Staged& tile, const float* corner, Index down, Index across, int rows,
                                      int columns) {
    const bool by_rows = across <= down || rows == 1;
    for (int k = 0; k < ROWS; ++k) {
        const int line = threadIdx.x / SIDE + k * WARPS, lane = threadIdx.x % SIDE;
        const int y = by_rows ? line : lane, x = by_rows ? lane : line;
        tile[y][x] = y < rows && x < columns ? corner[y * down + x * across] : 0;
    }
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
product(const float* __restrict__ left, long long left_outer, long long left_inner, long long left_down,
        long long left_across, const float* __restrict__ right, long long right_outer, long long right_inner,
        long long right_down, long long right_across, const float* __restrict__ addend, long long addend_outer,
        long long addend_inner, long long addend_down, long long addend_across, float* __restrict__ out,
        int inner_length, int height, int width, int depth, bool rectified) {
    __shared__ Staged lefts, rights;
    const Tile tile = block_tile(height, width, SIDE, SIDE);
    const int outer = tile.plane / inner_length, inner = tile.plane % inner_length;
    const int first_row = threadIdx.x / SIDE * ROWS, column = threadIdx.x % SIDE;
    left += outer * left_outer + inner * left_inner + tile.top * left_down;
    right += outer * right_outer + inner * right_inner + tile.left * right_across;
    if (addend) addend += outer * addend_outer + inner * addend_inner;

    float sums[ROWS] = {};
    for (int start = 0; start < depth; start += SIDE) {
        stage<Index>(lefts, left + start * left_across, left_down, left_across, height - tile.top, depth - start);
        stage<Index>(rights, right + start * right_down, right_down, right_across, depth - start, width - tile.left);
        __syncthreads();
        for (int k = 0; k < SIDE; ++k) {
            const float factor = rights[k][column];
            for (int row = 0; row < ROWS; ++row) sums[row] += lefts[first_row + row][k] * factor;
        }
        __syncthreads();
    }
    for (int row = 0; row < ROWS; ++row) {
        const int y = tile.top + first_row + row, x = tile.left + column;
        if (y >= height || x >= width) continue;
        const float sum = sums[row] + (addend ? addend[y * addend_down + x * addend_across] : 0);
        out[(Index(tile.plane) * height + y) * width + x] = rectified && sum < 0 ? 0 : sum;
    }
}
