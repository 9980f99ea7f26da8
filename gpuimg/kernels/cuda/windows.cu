// Statistics of the window around each sample, one thread to a sample. Neighbours share their reads in the cache.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 8;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;
constexpr int MEAN = 0, MIN = 1;  // and the maximum

// Where a position falls when a line is mirrored about its outermost samples.
__device__ __forceinline__ int mirror(int position, int length) {
    if (position >= 0 && position < length) return position;
    const int period = max(2 * length - 2, 1), phase = (position < 0 ? -position : position) % period;
    return phase < length ? phase : period - phase;
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
window_statistic(const float* __restrict__ planes, float* __restrict__ out, int height, int width, int rows,
                 int columns, int statistic) {
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int y = tile.top + threadIdx.x / TILE_WIDTH, x = tile.left + threadIdx.x % TILE_WIDTH;
    if (y >= height || x >= width) return;
    const auto line = [&](int row) { return (Index(tile.plane) * height + row) * width; };

    float sum = 0, least = planes[line(y) + x], most = least;
#pragma unroll 1
    for (int across = -(columns / 2); across <= columns / 2; ++across) {
        const int column = mirror(x + across, width);
        float part = 0;
#pragma unroll 1
        for (int down = -(rows / 2); down <= rows / 2; ++down) {
            const float value = planes[line(mirror(y + down, height)) + column];
            part += value, least = fminf(least, value), most = fmaxf(most, value);
        }
        sum += part;
    }
    out[line(y) + x] = statistic == MEAN ? sum / (rows * columns) : statistic == MIN ? least : most;
}

// Each pass of a bubble sort moves the largest value that is left to the end. Half the passes reach the median.
template <typename Index, int ROWS, int COLUMNS>
__global__ void __launch_bounds__(THREADS)
window_median(const float* __restrict__ planes, float* __restrict__ out, int height, int width) {
    constexpr int COUNT = ROWS * COLUMNS;
    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int y = tile.top + threadIdx.x / TILE_WIDTH, x = tile.left + threadIdx.x % TILE_WIDTH;
    if (y >= height || x >= width) return;
    const auto line = [&](int row) { return (Index(tile.plane) * height + row) * width; };

    float values[COUNT];
#pragma unroll
    for (int k = 0; k < COUNT; ++k)
        values[k] = planes[line(mirror(y + k / COLUMNS - ROWS / 2, height)) + mirror(x + k % COLUMNS - COLUMNS / 2, width)];
#pragma unroll
    for (int pass = 0; pass <= COUNT / 2; ++pass) {
#pragma unroll
        for (int k = 1; k < COUNT; ++k) {
            if (k >= COUNT - pass) continue;
            const float low = fminf(values[k - 1], values[k]);
            values[k] = fmaxf(values[k - 1], values[k]), values[k - 1] = low;
        }
    }
    out[line(y) + x] = values[COUNT / 2];
}
