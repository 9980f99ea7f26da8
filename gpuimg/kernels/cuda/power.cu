// The power spectra of overlapping 8x8 blocks. Blocks side by side share the transforms of their columns:
//   1. A thread for each row of blocks and each pixel column transforms eight pixels down the column.
//   2. A warp for each vertical frequency transforms along the rows, with a lane for each block.

#include "dct8.cuh"
#include "tile.cuh"

constexpr int TILE_HEIGHT = 8;  // pixel rows at which a block may start
constexpr int TILE_WIDTH = 32;  // blocks
constexpr int THREADS = 256;
static_assert(THREADS == BLOCK * TILE_WIDTH);

template <typename Index, int STEP>
__global__ void __launch_bounds__(THREADS)
block_power(const float* __restrict__ patches, float* __restrict__ out, int count, int height, int width) {
    constexpr int ROWS = TILE_HEIGHT / STEP, SPAN = TILE_WIDTH * (STEP + 1);
    static_assert(ROWS * STEP == TILE_HEIGHT);
    // Columns are dealt into STEP phases, so that neighbouring blocks read neighbouring banks.
    __shared__ float staged[ROWS][BLOCK][STEP][SPAN / STEP];

    const int rows = cells(height - BLOCK + 1, STEP), columns = cells(width - BLOCK + 1, STEP);
    const Tile tile = block_tile(rows, columns, ROWS, TILE_WIDTH);
    const int own_rows = min(ROWS, rows - tile.top), own_columns = min(TILE_WIDTH, columns - tile.left);
    float line[BLOCK];

    for (unsigned i = threadIdx.x; i < own_rows * SPAN; i += THREADS) {
        const int row = i / SPAN, x = i % SPAN;
        if (x >= (own_columns - 1) * STEP + BLOCK) continue;
        const Index first = (Index(tile.plane) * height + (tile.top + row) * STEP) * width + tile.left * STEP + x;
        for (int k = 0; k < BLOCK; ++k) line[k] = patches[first + Index(k) * width];
        dct8(line);
        for (int k = 0; k < BLOCK; ++k) staged[row][k][x % STEP][x / STEP] = line[k];
    }
    __syncthreads();

    const int frequency = threadIdx.x / TILE_WIDTH, column = threadIdx.x % TILE_WIDTH;
    if (column >= own_columns) return;
    const int channel = tile.plane / count, patch = tile.plane % count;
    const Index blocks = Index(count) * rows * columns;  // of a channel: the distance between two coefficients
    for (int row = 0; row < own_rows; ++row) {
        for (int k = 0; k < BLOCK; ++k) line[k] = staged[row][frequency][k % STEP][column + k / STEP];
        dct8(line);
        const Index first = (Index(channel) * BLOCK + frequency) * BLOCK * blocks +
                            (Index(patch) * rows + tile.top + row) * columns + tile.left + column;
        for (int k = 0; k < BLOCK; ++k)
            out[first + k * blocks] = line[k] * (k == 0 && frequency == 0 ? 1.0f / BLOCK : line[k]);
    }
}
