// Confining values to the range of the pixels around them. A thread block owns a tile of one channel. It finds the
// ranges of the tile's cells and of a ring of cells around them, and then clamps. A warp takes two cells at a time.

constexpr int TILE_HEIGHT = 64;
constexpr int TILE_WIDTH = 128;
constexpr int THREADS = 256;
constexpr int WARP = 32;

template <typename T>
struct Range {
    T low, high;
    __device__ void include(T least, T most) { low = least < low ? least : low, high = most > high ? most : high; }
};

template <typename Index, typename T, int CELL>
__global__ void __launch_bounds__(THREADS, 4)
confine(T* __restrict__ values, const T* __restrict__ pixels, const bool* __restrict__ valid,  // null if all are
        int height, int width, int channels, T lowest, T highest) {
    static_assert(2 * CELL == WARP);
    // A pair of cells to either side, of which only the nearer is read, keeps the warps' reads aligned.
    constexpr int ROWS = TILE_HEIGHT / CELL + 2, PAIRS = TILE_WIDTH / WARP + 2;
    __shared__ T lows[ROWS][2 * PAIRS], highs[ROWS][2 * PAIRS];

    // The channels of a tile come one after another, so that they find each other's reads in the cache.
    const unsigned across = (width - 1) / TILE_WIDTH + 1, tiles = across * ((height - 1) / TILE_HEIGHT + 1);
    const unsigned image = blockIdx.x / channels / tiles, tile = blockIdx.x / channels % tiles;
    const int top = tile / across * TILE_HEIGHT, left = tile % across * TILE_WIDTH, lane = threadIdx.x % WARP;
    const Index origin = Index(image) * height * width * channels + blockIdx.x % channels;
    const auto place = [&](int y, int x) { return origin + (Index(y) * width + x) * channels; };

    for (int job = threadIdx.x / WARP; job < ROWS * PAIRS; job += THREADS / WARP) {
        const int row = job / PAIRS, cell = job % PAIRS * 2 + lane / CELL;
        const int first = top + (row - 1) * CELL, x = left + (cell - 2) * CELL + lane % CELL;
        Range<T> range{highest, lowest};
        if (cell > 0 && cell < 2 * PAIRS - 1 && x >= 0 && x < width && first >= 0)
            for (int y = first; y < min(first + CELL, height); ++y)
                if (!valid || valid[place(y, x)]) {
                    const T pixel = pixels[place(y, x)];
                    range.include(pixel, pixel);
                }
        for (int bit = 1; bit < CELL; bit *= 2) {  // the plus signs widen small integers, which no shuffle takes
            const T low = __shfl_xor_sync(~0u, +range.low, bit), high = __shfl_xor_sync(~0u, +range.high, bit);
            range.include(low, high);
        }
        if (lane % CELL == 0) lows[row][cell] = range.low, highs[row][cell] = range.high;
    }
    __syncthreads();

    for (int job = threadIdx.x / WARP; job < (ROWS - 2) * (PAIRS - 2); job += THREADS / WARP) {
        const int row = job / (PAIRS - 2), cell = job % (PAIRS - 2) * 2 + lane / CELL;
        const int first = top + row * CELL, x = left + cell * CELL + lane % CELL;
        Range<T> range{highest, lowest};
        for (int down = 0; down < 3; ++down)
            for (int along = 1; along <= 3; ++along)
                range.include(lows[row + down][cell + along], highs[row + down][cell + along]);
        if (x >= width || range.low > range.high) continue;
        for (int y = first; y < min(first + CELL, height); ++y) {
            const T value = values[place(y, x)];
            values[place(y, x)] = value < range.low ? range.low : value > range.high ? range.high : value;
        }
    }
}
