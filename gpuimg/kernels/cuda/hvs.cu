// The visible error of 8x8 blocks. Eight threads share a block: each takes a column, and then a row.

#include "tile.cuh"

constexpr int BLOCK = 8;
constexpr int AREA = BLOCK * BLOCK;
constexpr int TILE_HEIGHT = 8;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 128;
static_assert(THREADS == TILE_WIDTH && TILE_HEIGHT == BLOCK);

// The weights are transposed, so that the eight threads of a block read neighbouring banks.
enum Table { BASIS, MASKING_POWER, MASKABILITY, SENSITIVITY, TABLES };

__device__ __forceinline__ void transform(double (&line)[BLOCK], const double (&basis)[BLOCK][BLOCK]) {
    double result[BLOCK] = {};
#pragma unroll
    for (int i = 0; i < AREA; ++i) result[i / BLOCK] += basis[i / BLOCK][i % BLOCK] * line[i % BLOCK];
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) line[k] = result[k];
}

// Leaves this thread's row of the block's DCT in `row`, and returns the block's energy that masks errors.
template <typename Index, typename T>
__device__ __forceinline__ double analyse(const T* corner, int width, double (&row)[BLOCK],
                                          const double (&tables)[TABLES][BLOCK][BLOCK]) {
    __shared__ double staged[BLOCK][TILE_WIDTH + 1];
    const int own = threadIdx.x % BLOCK, first = threadIdx.x - own;

    const double pivot = *corner;  // a flat block becomes exactly zero
    double upper = 0, lower = 0, square = 0;
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) {
        row[k] = corner[Index(k) * width + own] - pivot;
        (k < BLOCK / 2 ? upper : lower) += row[k];
        square += row[k] * row[k];
    }
    upper = sum_over_lanes<BLOCK / 2>(upper);  // of the two quarters that this column lies in
    lower = sum_over_lanes<BLOCK / 2>(lower);
    square = sum_over_lanes<BLOCK>(square);
    const double quarters = plus_lane(upper * upper + lower * lower, BLOCK / 2);
    const double sum = plus_lane(upper + lower, BLOCK / 2);
    const double within = (square - quarters / (AREA / 4)) / (AREA - 4);
    const double overall = (square - sum * sum / AREA) / (AREA - 1);

    transform(row, tables[BASIS]);
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) staged[k][threadIdx.x] = row[k];
    __syncwarp();
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) row[k] = staged[own][first + k];
    __syncwarp();
    transform(row, tables[BASIS]);

    double energy = 0;
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) energy += tables[MASKING_POWER][k][own] * row[k] * row[k];
    energy = sum_over_lanes<BLOCK>(energy);
    if (own == 0) row[0] += BLOCK * pivot;  // the pivot belongs to DC
    return within > 0 ? energy * (within / overall) : 0;
}

template <typename Index, typename T, typename U>
__global__ void __launch_bounds__(THREADS)
hvs_error(const T* __restrict__ reference, const U* __restrict__ image, double* __restrict__ out, int height,
          int width, const double* __restrict__ constants, double mask_gain) {
    __shared__ double tables[TABLES][BLOCK][BLOCK];
    for (int i = threadIdx.x; i < TABLES * AREA; i += THREADS)
        tables[i / AREA][i % AREA / BLOCK][i % BLOCK] = constants[i];
    __syncthreads();

    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int own = threadIdx.x % BLOCK, left = tile.left + threadIdx.x - own;
    const bool inside = left < width;  // threads beyond the edge go through the motions on the row's first block
    const Index row = Index(tile.plane) * height + tile.top, corner = row * width + (inside ? left : 0);

    double x[BLOCK], y[BLOCK];
    const double energy_x = analyse<Index>(reference + corner, width, x, tables);
    const double energy_y = analyse<Index>(image + corner, width, y, tables);
    const double mask = mask_gain * sqrt(energy_x > energy_y ? energy_x : energy_y);

    double sum = 0;
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) {
        const double error = fabs(x[k] - y[k]) - mask * tables[MASKABILITY][k][own];
        const double visible = (error < 0 ? 0 : error) * tables[SENSITIVITY][k][own];  // a NaN survives
        sum += visible * visible;
    }
    sum = sum_over_lanes<BLOCK>(sum);
    if (inside && own == 0) out[row / BLOCK * (width / BLOCK) + left / BLOCK] = sum / AREA;
}
