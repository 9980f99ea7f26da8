// Sliding DCT shrinkage. A thread block owns a tile of the output and moves down it, eight rows at a time.
//
// Blocks above one another share the transforms of their rows:
//   1. A thread for each row and block column transforms eight pixels along the row.
//   2. A thread for each horizontal frequency and block column slides a window down the rows. Where a block
//      starts, it transforms the window, shrinks it, inverts it, and adds it to running sums. A warp's columns
//      lie eight apart, so that its lanes skip the same rows when blocks are staggered.
//   3. The threads of step 1 invert the complete sums along the row.
//   4. A thread for each pixel adds up the eight block columns that cover it.
// Every sum has one owner and a fixed order, so there are no atomics and the result is repeatable.

#include "dct8.cuh"
#include "tile.cuh"

constexpr int TILE_HEIGHT = 66;  // with 7 rows of halo on either side, ten rounds of eight
constexpr int TILE_WIDTH = 57;
constexpr int THREADS = 512;
constexpr int MARGIN = BLOCK - 1;
constexpr int OVERHANG = 3;
constexpr int COLUMNS = TILE_WIDTH + MARGIN;  // of blocks that touch the tile
constexpr int PITCH = COLUMNS + 1;            // puts 8 frequencies of a warp's 4 columns in 32 banks
static_assert(THREADS == BLOCK * COLUMNS && COLUMNS % 32 == 0);

using Row = float[BLOCK][PITCH];  // [horizontal frequency][block column]

// Whether `block_starts` has this position.
__device__ __forceinline__ bool starts_block(int position, int length, int step) {
    return position == length - BLOCK || (position >= 0 && position < length - BLOCK && position % step == 0);
}

// Whether a `Stagger`, with two bits for each row, takes this block.
__device__ __forceinline__ bool in_turn(int y, int x, int height, int stagger) {
    return y >= -OVERHANG && y <= height - BLOCK + OVERHANG && (stagger >> 2 * (y & 3) & 3) == (x & 3);
}

__device__ __forceinline__ int mirrored(int y, int height) { return min(max(y, -1 - y), 2 * height - 1 - y); }

__device__ __forceinline__ void transform_row(const float* pixels, Row& row, int column) {
    float line[BLOCK];
    for (int k = 0; k < BLOCK; ++k) line[k] = pixels[k];
    dct8(line);
    for (int k = 0; k < BLOCK; ++k) row[k][column] = line[k];
}

__device__ __forceinline__ void invert_row(Row& row, int column) {
    float line[BLOCK];
    for (int k = 0; k < BLOCK; ++k) line[k] = row[k][column];
    idct8(line);
    for (int k = 0; k < BLOCK; ++k) row[k][column] = line[k];
}

// Eight consecutive rows of one column. Once loops are unrolled, sliding only renames registers.
struct Window {
    float values[BLOCK] = {};

    __device__ __forceinline__ void slide(float next) {
        for (int k = 0; k < MARGIN; ++k) values[k] = values[k + 1];
        values[MARGIN] = next;
    }

    __device__ __forceinline__ Window transformed() const {
        Window copy = *this;
        dct8(copy.values);
        return copy;
    }
};

// Without a stagger this is `threshold`, whose blocks all weigh the same.
// Two resident blocks hold the compiler to 64 registers, which is half occupancy or more on every device.
template <typename Index, bool GUIDED, int FACTOR_CELL>
__global__ void __launch_bounds__(THREADS, 2)
shrink(const float* __restrict__ planes, const float* __restrict__ power, const float* __restrict__ guide,
       const float* __restrict__ variance_factor, float* __restrict__ out, int height, int width, int step,
       int stagger, float least_power) {
    __shared__ Row rows[BLOCK], guide_rows[GUIDED ? BLOCK : 1];
    __shared__ float weights[BLOCK][PITCH], plane_power[BLOCK][BLOCK];

    const Tile tile = block_tile(height, width, TILE_HEIGHT, TILE_WIDTH);
    const int bottom = min(tile.top + TILE_HEIGHT, height);
    if (threadIdx.x < BLOCK * BLOCK)
        plane_power[threadIdx.x / BLOCK][threadIdx.x % BLOCK] = power[tile.plane * Index(BLOCK * BLOCK) + threadIdx.x];

    // A thread's place in steps 1, 3 and 4, and in step 2.
    const int row = threadIdx.x / COLUMNS, column = threadIdx.x % COLUMNS;
    const int frequency = threadIdx.x % BLOCK, warp = threadIdx.x / 32;
    const int own = warp / BLOCK * 32 + warp % BLOCK + threadIdx.x % 32 - frequency;
    const int x = tile.left - MARGIN + column, own_x = tile.left - MARGIN + own;
    const bool own_counts = starts_block(own_x, width, step);

    Window samples, guide_samples, sums;
    float weight_sum = 0;  // the lane of frequency r gathers the weights of every round's row r

    // A round completes the blocks whose tops are `top` to `top + 7`, by reading the last row of each.
    for (int top = tile.top - 2 * MARGIN; top < bottom; top += BLOCK) {
        // Reads beyond the plane are moved inside it. Beyond the overhang, their blocks get no weight.
        const int read = clamp(mirrored(top + MARGIN + row, height), height - 1);
        const Index first = (Index(tile.plane) * height + read) * width + clamp(x, width - BLOCK);
        transform_row(planes + first, rows[row], column);
        if constexpr (GUIDED) transform_row(guide + first, guide_rows[row], column);
        const int asked = top + frequency;
        const unsigned counting_rows = __ballot_sync(WHOLE_WARP, asked >= tile.top - MARGIN &&
            (stagger ? in_turn(asked, own_x, height, stagger) : starts_block(asked, height, step)));
        __syncthreads();

        float complete_weight = 0;
#pragma unroll
        for (int r = 0; r < BLOCK; ++r) {
            samples.slide(rows[r][frequency][own]);
            if constexpr (GUIDED) guide_samples.slide(guide_rows[r][frequency][own]);
            sums.slide(0);

            if (counting_rows >> r & 1) {
                const Index cell = (Index(tile.plane) * cells(height, FACTOR_CELL) +
                                    unsigned(max(top + r, 0)) / FACTOR_CELL) *
                                   cells(width, FACTOR_CELL) + unsigned(own_x) / FACTOR_CELL;
                const float block_factor = variance_factor && own_counts ? variance_factor[cell] : 1;
                Window block = samples.transformed();
                const Window judged = GUIDED ? guide_samples.transformed() : block;
                float passed = 0;
                for (int k = 0; k < BLOCK; ++k) {
                    const float limit = plane_power[k][frequency] * block_factor;
                    const float energy = judged.values[k] * judged.values[k];
                    float factor = GUIDED ? 1 - __fdividef(limit, energy + limit + least_power) : energy > limit;
                    if (k == 0 && frequency == 0) factor = 1;
                    block.values[k] *= factor;
                    passed += factor * factor;
                }
                const float weight = __fdividef(own_counts, stagger ? sum_over_lanes<BLOCK>(passed) : 1);
                idct8(block.values);
                for (int k = 0; k < BLOCK; ++k) sums.values[k] += weight * block.values[k];
                weight_sum += weight;
            }

            rows[r][frequency][own] = sums.values[0];
            if (frequency == r) {
                complete_weight = weight_sum;
                weight_sum = 0;
            }
        }
        weights[frequency][own] = complete_weight;
        __syncthreads();

        invert_row(rows[row], column);
        __syncthreads();

        const int y = top + row;
        if (y >= tile.top && y < bottom && x >= tile.left && x < width) {
            float sum = 0, weight = 0;
            for (int k = 0; k < BLOCK; ++k) {
                sum += rows[row][k][column - k];
                weight += weights[row][column - k];
            }
            out[(Index(tile.plane) * height + y) * width + x] = sum / weight;
        }
        __syncthreads();
    }
}
