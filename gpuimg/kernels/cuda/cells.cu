// The statistics of the four cells of a tile. In every warp, eight neighbouring lanes serve one cell.
// Warps 0 to 3 take the cells' four blocks, warp 4 their blocks at half resolution, and warp 5 the tile's block at
// a quarter. Meanwhile warp 6 describes the samples. Statistics are written in groups of eight, one to a lane.

#include "dct8.cuh"
#include "tile.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;

constexpr int WARP = 32, CELL = 2 * BLOCK, BANDS = 8;
constexpr int OWN_BLOCKS = 4, HALF = 4, QUARTER = 5, DESCRIBER = 6;  // warps
enum Group { VALUES, MEAN, LEAST, GREATEST, MAGNITUDE, AT_HALF, AT_QUARTER, SPECTRUM, GROUPS = SPECTRUM + BLOCK };

// One block of each cell, side by side. The spare column lets lanes walk along rows in different banks.
using Strip = float[BLOCK][WARP + 1];

struct Tally {
    float sum = 0, low = 3.4e38f, high = -3.4e38f;
    __device__ void add(float value) { sum += value, low = fminf(low, value), high = fmaxf(high, value); }
};

// The group VALUES: this lane's one of the eight.
__device__ __forceinline__ float describe(const Strip* samples, int lane) {
    const int x = lane % BLOCK;
    Tally means, all;
    for (int block = 0; block < OWN_BLOCKS; ++block) {
        all.sum = 0;
        for (int y = 0; y < BLOCK; ++y) all.add(samples[block][y][lane]);
        means.add(sum_over_lanes<BLOCK>(all.sum) / (BLOCK * BLOCK));
    }
    for (int bit = 1; bit < BLOCK; bit *= 2) {
        all.low = fminf(all.low, __shfl_xor_sync(WHOLE_WARP, all.low, bit));
        all.high = fmaxf(all.high, __shfl_xor_sync(WHOLE_WARP, all.high, bit));
    }
    float lowest = 0, highest = 0, tied = 0;
    for (int block = 0; block < OWN_BLOCKS; ++block) {
        const bool last = x == BLOCK - 1, has_next = !last || block % 2 == 0;
        for (int y = 0; y < BLOCK; ++y) {
            const float value = samples[block][y][lane];
            lowest += value == all.low, highest += value == all.high;
            if (has_next) tied += value == samples[block + last][y][last ? lane - x : lane + 1];
        }
    }
    lowest = sum_over_lanes<BLOCK>(lowest) / (CELL * CELL);
    highest = sum_over_lanes<BLOCK>(highest) / (CELL * CELL);
    tied = sum_over_lanes<BLOCK>(tied) / (CELL * (CELL - 1));
    const float values[] = {means.sum / OWN_BLOCKS, means.low, means.high, all.low, all.high, lowest, highest, tied};
    float own = 0;
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) own = k == x ? values[k] : own;
    return own;
}

// A sample of the tile at a quarter of its resolution.
__device__ __forceinline__ float quartered(const Strip& half, int y, int x) {
    const int row = y % 4 * 2, column = (y / 4 * 2 + x / 4) * BLOCK + x % 4 * 2;
    return (half[row][column] + half[row + 1][column] + (half[row][column + 1] + half[row + 1][column + 1])) / 2;
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
cell_statistics(const float* __restrict__ patches, const float* __restrict__ bands,  // (64, BANDS)
                float* __restrict__ out, int height, int width) {
    __shared__ Strip samples[HALF + 1], spectra[QUARTER + 1];
    __shared__ float weights[BLOCK * BLOCK * BANDS], powers[QUARTER + 1][WARP], magnitudes[QUARTER + 1][WARP];

    const int warp = threadIdx.x / WARP, lane = threadIdx.x % WARP, cell = lane / BLOCK, own = lane % BLOCK;
    float* found = out + (Index(blockIdx.x) * 4 + cell) * GROUPS * BLOCK + own;
    float line[BLOCK];

    for (int i = threadIdx.x; i < BLOCK * BLOCK * BANDS; i += THREADS) weights[i] = bands[i];
    if (warp < OWN_BLOCKS) {
        const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
        const int top = min(tile.top, height - TILE_HEIGHT) + cell / 2 * CELL + warp / 2 * BLOCK;
        const int x = min(tile.left, width - TILE_WIDTH) + cell % 2 * CELL + warp % 2 * BLOCK + own;
        for (int k = 0; k < BLOCK; ++k)
            samples[warp][k][lane] = line[k] = patches[(Index(tile.plane) * height + top + k) * width + x];
        for (int k = 0; k < BLOCK / 2; ++k) {
            const float sum = plus_lane(line[2 * k] + line[2 * k + 1], 1);
            if (own % 2 == 0) samples[HALF][warp / 2 * 4 + k][cell * BLOCK + warp % 2 * 4 + own / 2] = sum / 2;
        }
    }
    __syncthreads();

    if (warp == DESCRIBER) found[VALUES * BLOCK] = describe(samples, lane);
    if (warp <= QUARTER) {
        Strip& spectrum = spectra[warp];
        for (int k = 0; k < BLOCK; ++k)
            line[k] = warp == QUARTER ? quartered(samples[HALF], k, own) : samples[warp][k][lane];
        dct8(line);
        for (int k = 0; k < BLOCK; ++k) spectrum[k][lane] = line[k];
        __syncwarp();
        for (int k = 0; k < BLOCK; ++k) line[k] = spectrum[own][cell * BLOCK + k];
        dct8(line);
        for (int k = 0; k < BLOCK; ++k) spectrum[own][cell * BLOCK + k] = k == 0 && own == 0 ? 0 : line[k];
        __syncwarp();
        float power = 0, magnitude = 0;  // in the band `own`
        for (int i = 0; i < BLOCK * BLOCK; ++i) {
            const float value = spectrum[i / BLOCK][cell * BLOCK + i % BLOCK], weight = weights[i * BANDS + own];
            power += value * value * weight, magnitude += fabsf(value) * weight;
        }
        powers[warp][lane] = power, magnitudes[warp][lane] = magnitude;
    }
    __syncthreads();

    float energy = 0;  // each warp now takes one vertical frequency
    for (int block = 0; block < OWN_BLOCKS; ++block) energy += spectra[block][warp][lane] * spectra[block][warp][lane];
    found[(SPECTRUM + warp) * BLOCK] = energy / OWN_BLOCKS;
    if (warp != 0) return;
    Tally power;
    float magnitude = 0;
    for (int block = 0; block < OWN_BLOCKS; ++block) {
        power.add(powers[block][lane]);
        magnitude += magnitudes[block][lane] / OWN_BLOCKS;
    }
    found[MEAN * BLOCK] = power.sum / OWN_BLOCKS;
    found[LEAST * BLOCK] = power.low;
    found[GREATEST * BLOCK] = power.high;
    found[MAGNITUDE * BLOCK] = magnitude * magnitude;
    found[AT_HALF * BLOCK] = powers[HALF][lane];
    found[AT_QUARTER * BLOCK] = powers[QUARTER][lane];
}
