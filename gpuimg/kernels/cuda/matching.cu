// Block matching. A warp owns a row of reference blocks, and all its lanes try the same offset at once.
//
// A lane holds the left half of its block in registers, and gets the distance of the right half from the next
// lane. Blocks lie like bricks, so every second lane keeps its best keys sorted in registers. Corners are int, so
// the plane's size fits one.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 8;  // reference blocks
constexpr int TILE_WIDTH = 15;
constexpr int THREADS = 256;
constexpr int LANES = 32;
static_assert(THREADS == TILE_HEIGHT * LANES);

// Put a key into an ascending list, and drop the last.
template <int SIZE>
__device__ __forceinline__ void insert(int key, int (&best)[SIZE]) {
#pragma unroll
    for (int k = SIZE - 1; k > 0; --k) best[k] = max(best[k - 1], min(best[k], key));
    best[0] = min(best[0], key);
}

// `offsets` holds every y, then every x.
template <int GROUP, int STEP, int REACH>
__global__ void __launch_bounds__(THREADS, 2)
match_blocks(const float* __restrict__ plane, const int* __restrict__ offsets, int* __restrict__ out, int height,
             int width, int count, int rank_mask, float least_distance) {
    constexpr int ROWS = (TILE_HEIGHT + 1) * STEP + 2 * REACH, SPAN = LANES * STEP + 2 * REACH;
    // Columns are dealt into STEP phases, so that neighbouring blocks read neighbouring banks.
    __shared__ union {
        float pixels[ROWS][STEP][SPAN / STEP];
        int corners[TILE_HEIGHT][LANES][GROUP + 1];
    } staged;
    static_assert(GROUP == LANES && SPAN % LANES == 0);

    const int rows = (height - 2 * REACH) / STEP - 1, columns = (width - 2 * REACH) / (2 * STEP);
    const Tile tile = block_tile(rows, columns, TILE_HEIGHT, TILE_WIDTH);
    for (unsigned i = threadIdx.x; i < ROWS * SPAN; i += THREADS) {
        const int y = i / SPAN, x = i % SPAN;
        staged.pixels[y][x % STEP][x / STEP] =
            plane[min(tile.top * STEP + y, height - 1) * width + min(2 * tile.left * STEP + x, width - 1)];
    }
    __syncthreads();

    const int warp = threadIdx.x / LANES, lane = threadIdx.x % LANES, row = tile.top + warp;
    const auto pixel = [&](int y, int x) {  // from the corner of this lane's block
        const unsigned column = REACH + x;
        return staged.pixels[REACH + warp * STEP + y][column % STEP][column / STEP + lane];
    };
    float own[2 * STEP * STEP];
    int best[GROUP];
#pragma unroll
    for (int k = 0; k < 2 * STEP * STEP; ++k) own[k] = pixel(k / STEP, k % STEP);
#pragma unroll
    for (int k = 0; k < GROUP; ++k) best[k] = 0x7fffffff;

    for (int rank = 0; rank < count && row < rows; ++rank) {
        const int dy = offsets[rank], dx = offsets[count + rank];
        float half = 2 * least_distance;  // once for each cell
#pragma unroll
        for (int k = 0; k < 2 * STEP * STEP; ++k) {
            const float difference = own[k] - pixel(dy + k / STEP, dx + k % STEP);
            half += difference * difference;
        }
        const int key = (__float_as_int(half + __shfl_down_sync(WHOLE_WARP, half, 1)) & ~rank_mask) | rank;
        if (lane % 2 == row % 2 && key < best[GROUP - 1]) insert(key, best);
    }
    __syncthreads();
    if (row >= rows) return;

    // From ranks to corners. The warp reads the offsets in order and hands them round, to avoid a scattered read.
    const int reference = (REACH + row * STEP) * width + REACH + min(2 * tile.left + lane, 2 * columns) * STEP;
    int corners[GROUP] = {};
    for (int first = 0; first < count; first += LANES) {
        const int held = min(first + lane, count - 1), shift = offsets[held] * width + offsets[count + held];
#pragma unroll
        for (int k = 0; k < GROUP; ++k) {
            const unsigned source = (best[k] & rank_mask) - first;
            const int found = __shfl_sync(WHOLE_WARP, shift, source % LANES);
            corners[k] = source < LANES ? reference + found : corners[k];
        }
    }

    // Transposed, so that a warp writes one group at a time.
#pragma unroll
    for (int k = 0; k < GROUP; ++k) staged.corners[warp][lane][k] = corners[k];
    __syncwarp();
    for (int k = 0; k < min(TILE_WIDTH, columns - tile.left); ++k)
        out[(static_cast<long long>(row) * columns + tile.left + k) * GROUP + lane] =
            staged.corners[warp][2 * k + row % 2][lane];
}
