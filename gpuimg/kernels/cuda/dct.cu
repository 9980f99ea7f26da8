// The DCT of 8x8 blocks: down the columns in registers, then along the rows through shared memory.

#include "dct8.cuh"
#include "tile.cuh"

constexpr int TILE_HEIGHT = 32;
constexpr int TILE_WIDTH = 64;
constexpr int THREADS = 256;  // one for each line of eight samples
static_assert(THREADS * BLOCK == TILE_HEIGHT * TILE_WIDTH);

template <typename Index, bool INVERSE>
__global__ void __launch_bounds__(THREADS)
block_dct(const float* __restrict__ planes, float* __restrict__ out, int height, int width) {
    __shared__ float staged[TILE_HEIGHT][TILE_WIDTH + 1];  // an odd pitch puts a column in 32 banks
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int x = threadIdx.x % TILE_WIDTH, y = threadIdx.x / TILE_WIDTH * BLOCK;
    const bool inside = tile.top + y < height && tile.left + x < width;
    const Index first = (Index(tile.plane) * height + tile.top + y) * width + tile.left + x;

    float line[BLOCK];
    for (int k = 0; k < BLOCK; ++k) line[k] = inside ? planes[first + Index(k) * width] : 0;
    INVERSE ? idct8(line) : dct8(line);
    for (int k = 0; k < BLOCK; ++k) staged[y + k][x] = line[k];
    __syncthreads();

    float* row = &staged[threadIdx.x % TILE_HEIGHT][threadIdx.x / TILE_HEIGHT * BLOCK];
    for (int k = 0; k < BLOCK; ++k) line[k] = row[k];
    INVERSE ? idct8(line) : dct8(line);
    for (int k = 0; k < BLOCK; ++k) row[k] = line[k];
    __syncthreads();

    if (inside)
        for (int k = 0; k < BLOCK; ++k) out[first + Index(k) * width] = staged[y + k][x];
}
