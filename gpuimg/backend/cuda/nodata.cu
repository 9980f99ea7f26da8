// Filling no-data from the nearest level of a pyramid that has data around it. Only the level of CELL pixels a
// side is stored. Finer ones are summed from the pixels and coarser ones from those cells, by the gaps alone.

constexpr int TILE_HEIGHT = 8;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;
constexpr int CELL_LEVEL = 3;
constexpr int CELL = 8;

struct Place {
    int plane, y, x;
};

__device__ inline Place thread_place(int height, int width) {
    const unsigned across = (width - 1) / TILE_WIDTH + 1, down = (height - 1) / TILE_HEIGHT + 1;
    const unsigned row = blockIdx.x / across;
    return {int(row / down), int(row % down * TILE_HEIGHT + threadIdx.x / TILE_WIDTH),
            int(blockIdx.x % across * TILE_WIDTH + threadIdx.x % TILE_WIDTH)};
}

// A warp takes a band of CELL rows, with a lane for each column. The grid covers (planes, bands, width).
template <typename Index>
__global__ void __launch_bounds__(THREADS)
sum_cells(const float* __restrict__ planes, const bool* __restrict__ valid, float* __restrict__ sums,
          float* __restrict__ counts, int height, int width) {
    const int bands = (height - 1) / CELL + 1, columns = (width - 1) / CELL + 1;
    const Place at = thread_place(bands, width);
    float sum = 0, count = 0;
    if (at.x < width)
        for (int y = at.y * CELL; y < min(at.y * CELL + CELL, height); ++y) {
            const Index offset = (Index(at.plane) * height + y) * width + at.x;
            if (valid[offset]) sum += planes[offset], count += 1;
        }
    for (int bit = 1; bit < CELL; bit *= 2)
        sum += __shfl_xor_sync(~0u, sum, bit), count += __shfl_xor_sync(~0u, count, bit);
    if (at.y >= bands || at.x >= width || at.x % CELL) return;
    const Index cell = (Index(at.plane) * bands + at.y) * columns + at.x / CELL;
    sums[cell] = sum, counts[cell] = count;
}

// Calls `take(y, x)` for the 3x3 squares of 2^level places around the square that holds a place.
template <typename Take>
__device__ __forceinline__ void around(int y, int x, int level, int height, int width, Take take) {
    const int side = 1 << level, top = (y & -side) - side, left = (x & -side) - side;
#pragma unroll 1
    for (int row = max(top, 0); row < min(top + 3 * side, height); ++row)
#pragma unroll 1
        for (int column = max(left, 0); column < min(left + 3 * side, width); ++column) take(row, column);
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
fill_gaps(const float* __restrict__ planes, const bool* __restrict__ valid, const float* __restrict__ sums,
          const float* __restrict__ counts, float* __restrict__ out, int height, int width, int levels) {
    const Place at = thread_place(height, width);
    if (at.y >= height || at.x >= width) return;
    const int bands = (height - 1) / CELL + 1, columns = (width - 1) / CELL + 1;
    const auto pixel = [&](int y, int x) { return (Index(at.plane) * height + y) * width + x; };
    const Index own = pixel(at.y, at.x);
    if (valid[own]) {
        out[own] = planes[own];
        return;
    }
    float sum = 0, count = 0;
    for (int level = 0; level < levels && count == 0; ++level) {
        if (level < CELL_LEVEL)
            around(at.y, at.x, level, height, width, [&](int y, int x) {
                if (valid[pixel(y, x)]) sum += planes[pixel(y, x)], count += 1;
            });
        else
            around(at.y / CELL, at.x / CELL, level - CELL_LEVEL, bands, columns, [&](int y, int x) {
                const Index cell = (Index(at.plane) * bands + y) * columns + x;
                sum += sums[cell], count += counts[cell];
            });
    }
    out[own] = count > 0 ? sum / count : 0;
}
