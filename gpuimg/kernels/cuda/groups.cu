// Choosing similar patches from neighbouring slices, and ridge regression among them. A warp owns one group.
//
// While the warp reads or writes slices, a lane stands for one pixel in each half of a patch. Groups overlap, so
// their estimates are added with atomics, and the last bits of a sum depend on the order in which they arrive.

#include "tile.cuh"
#include "ridge.cuh"
#include "rings.cuh"

constexpr int TILE_HEIGHT = 1;  // groups
constexpr int TILE_WIDTH = 4;
constexpr int THREADS = 128;
constexpr int BLOCK = 8;
constexpr int RANKS = 1024;
constexpr int INFINITY_BITS = 0x7f800000;
static_assert(THREADS == TILE_WIDTH * LANES && BLOCK * BLOCK == 2 * LANES);

// The corner of a patch's second half. The ring's end joins its start.
__device__ __forceinline__ int second_half(int corner, int gap, int samples) {
    return corner - (corner >= samples - gap ? samples - gap : -gap);
}

template <int GROUP>
__global__ void __launch_bounds__(THREADS)
select_patches(const float* __restrict__ ring, int slots, int planes, int rows, int columns, int first, int size,
               int length, int height, int width, const int* __restrict__ vectors, const int* __restrict__ phases,
               int step, int tall, int down, int across, int gap, const int* __restrict__ steps, int own_steps,
               int other_steps, int reach, float least_distance, float far, int* __restrict__ corners) {
    static_assert(GROUP == LANES);
    __shared__ struct {
        int keys[RANKS], found[RANKS];
    } spaces[TILE_WIDTH];

    const Tile tile = block_tile(down, across, TILE_HEIGHT, TILE_WIDTH);
    const int lane = threadIdx.x % LANES, column = tile.left + threadIdx.x / LANES;
    if (column >= across) return;
    auto& space = spaces[threadIdx.x / LANES];
    const int reference = first + tile.plane, start = window_start(reference, size, length);
    const Place own = grid_corner(phases, reference, tile.top, column, step, height - tall, width - BLOCK);
    const int top = max(own.y - reach, 0), bottom = min(own.y + reach, height - tall);
    const int left = max(own.x - reach, 0), right = min(own.x + reach, width - BLOCK);
    const int samples = slots * planes * rows * columns;
    const int corner = (reference % slots * planes * rows + own.y) * columns + own.x;
    const float* pixel = ring + lane / BLOCK * columns + lane % BLOCK;
    const float upper = pixel[corner], lower = pixel[second_half(corner, gap, samples)];

    // Note the candidates around a centre, and return the best.
    int count = 0;
    const auto look = [&](int slice, Place centre, int candidates) {
        centre = {min(max(centre.y, top), bottom), min(max(centre.x, left), right)};
        Place best = centre;
        float least = far;
        for (int n = 0; n < candidates; ++n, ++count) {
            const int y = centre.y + steps[2 * n], x = centre.x + steps[2 * n + 1];
            int other = corner;
            float distance = far;
            if (y >= top && y <= bottom && x >= left && x <= right) {
                other = (slice % slots * planes * rows + y) * columns + x;
                const float above = pixel[other] - upper, below = pixel[second_half(other, gap, samples)] - lower;
                const float sum = sum_over_lanes<LANES>(above + below);
                const float squares = sum_over_lanes<LANES>(above * above + below * below);
                distance = max(squares - sum * sum / (BLOCK * BLOCK), least_distance);
            }
            if (distance < least) least = distance, best = {y, x};
            if (lane == count % LANES) {  // the lane that reads them later
                space.keys[count] = __float_as_int(distance) & -RANKS | count;
                space.found[count] = other;
            }
        }
        return best;
    };
    const auto motion = [&](int k) {
        return motion_at(vectors, tile.plane * size + k, height, width, own.y + tall / 2, own.x + BLOCK / 2);
    };
    look(reference, own, own_steps);
    for (int direction = -1; direction < 2; direction += 2) {
        Place here = own;
        for (int k = reference - start + direction; k >= 0 && k < size; k += direction) {
            const Place now = motion(k), before = motion(k - direction);
            here = look(start + k, {here.y + now.y - before.y, here.x + now.x - before.x}, other_steps);
        }
    }

    // No two keys are equal, so bisection finds a threshold that just LANES of them lie below.
    int threshold = 0;
    for (int low = 0, high = INFINITY_BITS, below = 0; below != LANES && high - low > 1;) {
        threshold = low + (high - low) / 2;
        below = 0;
        for (int n = lane; n < count; n += LANES) below += space.keys[n] < threshold;
        below = sum_over_lanes<LANES>(below);
        (below < LANES ? low : high) = threshold;
    }
    int* out = corners + ((tile.plane * down + tile.top) * across + column) * LANES;
    for (int n = lane; n - lane < count; n += LANES) {
        const bool is_chosen = n < count && space.keys[n] < threshold;
        const unsigned chosen = __ballot_sync(WHOLE_WARP, is_chosen);
        if (is_chosen) out[__popc(chosen & ((1u << lane) - 1))] = space.found[n];
        out += __popc(chosen);
    }
}

template <int GROUP>
__global__ void __launch_bounds__(THREADS, 3)
ridge_patches(const float* __restrict__ ring, int slots, int planes, int rows, int columns,
              const float* __restrict__ guide, const float* __restrict__ factor, int factor_slots, int factor_rows,
              int factor_columns, const float* __restrict__ variance, const int* __restrict__ corners, int groups,
              int gap, float stabiliser, float least_penalty, float* __restrict__ sums, float* __restrict__ weights) {
    static_assert(GROUP == LANES);
    __shared__ struct {
        Row matrix[LANES];
        int corners[2][LANES];
        float means[LANES], weights[LANES];
    } spaces[TILE_WIDTH];

    const Tile tile = block_tile(1, groups, TILE_HEIGHT, TILE_WIDTH);
    const int lane = threadIdx.x % LANES, group = tile.left + threadIdx.x / LANES;
    if (group >= groups) return;
    auto& space = spaces[threadIdx.x / LANES];
    const int corner = corners[group * LANES + lane] + tile.plane * rows * columns;
    space.corners[0][lane] = corner;
    space.corners[1][lane] = second_half(corner, gap, slots * planes * rows * columns);
    __syncwarp();

    const int pixel = lane / BLOCK * columns + lane % BLOCK;
#pragma unroll 4
    for (int k = 0; k < LANES; ++k) {
        const float sum = sum_over_lanes<LANES>(guide[space.corners[0][k] + pixel] + guide[space.corners[1][k] + pixel]);
        if (k == lane) space.means[k] = sum / (BLOCK * BLOCK);
    }
    __syncwarp();
    float row[LANES] = {}, energy = 0;
#pragma unroll 1
    for (int half = 0; half < 2; ++half) {
#pragma unroll
        for (int k = 0; k < LANES; ++k) space.matrix[k].values[lane] = guide[space.corners[half][k] + pixel] - space.means[k];
        __syncwarp();
        energy += add_gram(space.matrix, lane, row);
        __syncwarp();
    }

    const int line = space.corners[0][0] / columns, x = space.corners[0][0] % columns;
    const Factors factors = {factor, factor_slots, planes, factor_rows, factor_columns};
    const float penalty = BLOCK * BLOCK * variance[tile.plane] * factors.at(line / (planes * rows), tile.plane, line % rows, x);
    space.weights[lane] = combination(row, energy, penalty, stabiliser, least_penalty, lane, space.matrix);
    for (int half = 0; half < 2; ++half) atomicAdd(weights + space.corners[half][lane], space.weights[lane]);
    __syncwarp();

    float uppers[LANES], lowers[LANES];
#pragma unroll
    for (int k = 0; k < LANES; ++k) {
        uppers[k] = ring[space.corners[0][k] + pixel] - space.means[k];
        lowers[k] = ring[space.corners[1][k] + pixel] - space.means[k];
    }
#pragma unroll 1
    for (int k = 0; k < LANES; ++k) {
        float above = space.means[k], below = above;
        combine(space.matrix[k], uppers, lowers, above, below);
        atomicAdd(sums + space.corners[0][k] + pixel, above * space.weights[k]);
        atomicAdd(sums + space.corners[1][k] + pixel, below * space.weights[k]);
    }
}
