// Ridge regression within groups of similar blocks. A warp owns one group of one plane.
//
// A lane stands for a pixel of half a block while the warp reads or writes planes, and for a block of the group
// while it works on matrices, whose rows stay in registers. Groups overlap, so their estimates are added with
// atomics, and the last bits of a sum depend on the order in which they arrive.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 1;  // groups
constexpr int TILE_WIDTH = 4;
constexpr int THREADS = 128;
constexpr int LANES = 32;
constexpr int QUADS = LANES / 4;
static_assert(THREADS == TILE_HEIGHT * TILE_WIDTH * LANES);

// Rows are read four floats at a time. One more quad puts neighbouring rows in different banks.
union Row {
    float4 quads[QUADS + 1];
    float values[LANES];
};

__device__ __forceinline__ float add_dot(float sum, const float* values, float4 quad) {
    return sum + values[0] * quad.x + values[1] * quad.y + values[2] * quad.z + values[3] * quad.w;
}

// Add this lane's row of `rows` times their transpose to `gram`, and return what that adds to the diagonal.
__device__ __forceinline__ float add_gram(const Row* rows, int lane, float (&gram)[LANES]) {
    float diagonal = 0;
#pragma unroll 1
    for (int q = 0; q < QUADS; ++q) {
        const float4 quad = rows[lane].quads[q];
        const float own[] = {quad.x, quad.y, quad.z, quad.w};
        diagonal = add_dot(diagonal, own, quad);
#pragma unroll
        for (int k = 0; k < LANES; ++k) gram[k] = add_dot(gram[k], own, rows[k].quads[q]);
    }
    return diagonal;
}

// Turn a symmetric positive definite matrix into minus its inverse, by sweeping out each pivot. That keeps it
// symmetric, so the pivot's column can serve as its row. Each sweep also rotates the columns by one, so that the
// pivot's is always in the first register.
__device__ __forceinline__ void sweep(float (&row)[LANES], int lane, Row* columns) {
#pragma unroll 1
    for (int pivot = 0; pivot < LANES; ++pivot) {
        columns[pivot].values[unsigned(lane - pivot) % LANES] = row[0];
        __syncwarp();
        float column[LANES];
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const float4 quad = columns[pivot].quads[q];
            column[4 * q] = quad.x, column[4 * q + 1] = quad.y, column[4 * q + 2] = quad.z, column[4 * q + 3] = quad.w;
        }
        const float factor = (lane == pivot ? -1 : row[0]) / column[0];
#pragma unroll
        for (int k = 1; k < LANES; ++k) row[k - 1] = (lane == pivot ? 0 : row[k]) - factor * column[k];
        row[LANES - 1] = factor;
    }
}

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
    const float scale = 1 / (penalty + stabiliser * sum_over_lanes<LANES>(energy) + least_penalty);
#pragma unroll
    for (int k = 0; k < GROUP; ++k) row[k] = row[k] * scale + (k == lane);
    sweep(row, lane, space.matrix);
    __syncwarp();

    // Now the row becomes one of T, the combination that estimates this lane's block.
    float squares = 0;
#pragma unroll
    for (int k = 0; k < GROUP; ++k) {
        row[k] = row[k] * (penalty * scale) + (k == lane);
        squares += row[k] * row[k];
    }
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const float4 quad = {row[4 * q], row[4 * q + 1], row[4 * q + 2], row[4 * q + 3]};
        space.matrix[lane].quads[q] = quad;
    }
    atomicAdd(weights + start + corner, space.weights[lane] = 1 / max(squares, 1.0f / GROUP));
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
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const float4 quad = space.matrix[k].quads[q];
            above = add_dot(above, uppers + 4 * q, quad);
            below = add_dot(below, lowers + 4 * q, quad);
        }
        atomicAdd(sums + upper + space.corners[k], (above + mean) * space.weights[k]);
        atomicAdd(sums + lower + space.corners[k], (below + mean) * space.weights[k]);
    }
}
