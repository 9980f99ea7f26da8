// Direct convolution in float32. A block takes a tile of pixels and 64 outputs, and goes through the inputs
// eight at a time. A thread sums one row of the tile for four outputs, so most operands come from registers.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 16;
constexpr int TILE_WIDTH = 8;
constexpr int TILE_OUTPUTS = 64;
constexpr int TILE_INPUTS = 8;
constexpr int ROW_THREADS = 16;
constexpr int THREADS = 256;
constexpr int THREAD_OUTPUTS = TILE_OUTPUTS / ROW_THREADS;
static_assert(THREADS == TILE_HEIGHT * ROW_THREADS);

template <typename Index, int SIDE>
__global__ void __launch_bounds__(THREADS)
convolve(const float* __restrict__ planes, const float* __restrict__ weights, const float* __restrict__ bias,
         const float* __restrict__ skip, float* __restrict__ out, int height, int width, int inputs, int outputs,
         bool rectify) {
    // The pitch of the patch puts the two rows that a warp reads in different banks.
    constexpr int ROWS = TILE_HEIGHT + SIDE - 1, COLUMNS = TILE_WIDTH + SIDE - 1, PITCH = TILE_WIDTH + 2;
    __shared__ float patch[ROWS][PITCH][TILE_INPUTS];
    __shared__ float taps[SIDE * SIDE][TILE_INPUTS][TILE_OUTPUTS];
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int row = threadIdx.x / ROW_THREADS, lane = threadIdx.x % ROW_THREADS, first = tile.plane * TILE_OUTPUTS;

    float sums[TILE_WIDTH][THREAD_OUTPUTS] = {};
    for (int start = 0; start < inputs; start += TILE_INPUTS) {
        for (int i = threadIdx.x; i < ROWS * COLUMNS * TILE_INPUTS; i += THREADS) {
            const int input = i % TILE_INPUTS, across = i / TILE_INPUTS % COLUMNS, down = i / TILE_INPUTS / COLUMNS;
            const int y = tile.top + down - SIDE / 2, x = tile.left + across - SIDE / 2;
            const bool inside = 0 <= y && y < height && 0 <= x && x < width && start + input < inputs;
            patch[down][across][input] = inside ? planes[(Index(y) * width + x) * inputs + start + input] : 0.0f;
        }
        for (int i = threadIdx.x; i < SIDE * SIDE * TILE_INPUTS * TILE_OUTPUTS; i += THREADS) {
            const int output = i % TILE_OUTPUTS, input = i / TILE_OUTPUTS % TILE_INPUTS;
            const int tap = i / TILE_OUTPUTS / TILE_INPUTS;
            const bool inside = start + input < inputs && first + output < outputs;
            taps[tap][input][output] = inside ? weights[(tap * inputs + start + input) * outputs + first + output] : 0.0f;
        }
        __syncthreads();

#pragma unroll 1
        for (int step = 0; step < SIDE * TILE_INPUTS; ++step) {
            const int dy = step / TILE_INPUTS, input = step % TILE_INPUTS;
            float values[COLUMNS];
            for (int x = 0; x < COLUMNS; ++x) values[x] = patch[row + dy][x][input];
            for (int dx = 0; dx < SIDE; ++dx)
                for (int k = 0; k < THREAD_OUTPUTS; ++k) {
                    const float weight = taps[dy * SIDE + dx][input][k * ROW_THREADS + lane];
                    for (int x = 0; x < TILE_WIDTH; ++x) sums[x][k] += values[x + dx] * weight;
                }
        }
        __syncthreads();
    }

#pragma unroll
    for (int k = 0; k < THREAD_OUTPUTS; ++k) {
        const int y = tile.top + row, output = first + k * ROW_THREADS + lane;
        if (y >= height || output >= outputs) continue;
        const float offset = bias[output];
#pragma unroll
        for (int x = 0; x < TILE_WIDTH; ++x) {
            if (tile.left + x >= width) continue;
            const Index at = (Index(y) * width + tile.left + x) * outputs + output;
            const float sum = sums[x][k] + offset;
            out[at] = (rectify && sum < 0 ? 0.0f : sum) + (skip ? skip[at] : 0.0f);
        }
    }
}
