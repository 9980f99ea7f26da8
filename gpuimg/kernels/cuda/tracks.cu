// Thresholding in a 3-D DCT along tracks. A warp owns one track of one plane, which it keeps in shared memory.
//
// Each step transforms the track's 64 lines along one axis, two for each lane. Tracks overlap, so their blocks are
// added with atomics, and the last bits of a sum depend on the order in which they arrive.

#include "dct8.cuh"
#include "tile.cuh"
#include "rings.cuh"

constexpr int TILE_HEIGHT = 1;  // tracks
constexpr int TILE_WIDTH = 4;
constexpr int THREADS = 128;
constexpr int LANES = 32;
constexpr int AREA = BLOCK * BLOCK;
static_assert(THREADS == TILE_WIDTH * LANES);

// A layout in which the lanes of a warp use different banks, whichever axis their lines run along.
__device__ __forceinline__ int place(int k, int y, int x) { return k * (AREA + BLOCK) + y * BLOCK + (x ^ y); }

template <bool INVERSE>
__device__ __forceinline__ void transform_rows(float* track, int lane) {
    __syncwarp();
    for (int line = lane; line < AREA; line += LANES) {
        float values[BLOCK];
        for (int x = 0; x < BLOCK; ++x) values[x] = track[place(line / BLOCK, line % BLOCK, x)];
        INVERSE ? idct8(values) : dct8(values);
        for (int x = 0; x < BLOCK; ++x) track[place(line / BLOCK, line % BLOCK, x)] = values[x];
    }
    __syncwarp();
}

__global__ void __launch_bounds__(THREADS)
shrink_tracks(const float* __restrict__ ring, int slots, int planes, int rows, int columns,
              const float* __restrict__ factor, int factor_slots, int factor_rows, int factor_columns, int first,
              int size, int length, int height, int width, const int* __restrict__ vectors,
              const int* __restrict__ phases, int step, int down, int across, const float* __restrict__ variance,
              const float* __restrict__ taper, float cap, float preference, float threshold, float least_share,
              float least_power, float* __restrict__ sums, float* __restrict__ weights) {
    __shared__ struct {
        float track[BLOCK * (AREA + BLOCK)], factors[BLOCK], weights[BLOCK];
        int corners[BLOCK];
    } spaces[TILE_WIDTH];

    const Tile tile = block_tile(down, across, TILE_HEIGHT, TILE_WIDTH);
    const int lane = threadIdx.x % LANES, column = tile.left + threadIdx.x / LANES;
    if (column >= across) return;
    auto& space = spaces[threadIdx.x / LANES];
    const int plane = tile.plane % planes, number = tile.plane / planes, reference = first + number;

    if (lane < BLOCK) {
        const Place own = grid_corner(phases, reference, tile.top, column, step, height - BLOCK, width - BLOCK);
        const int member = lane * size / BLOCK, slot = (window_start(reference, size, length) + member) % slots;
        const Place move = motion_at(vectors, number * size + member, height, width, own.y + BLOCK / 2, own.x + BLOCK / 2);
        const int y = clamp(own.y + move.y, height - BLOCK), x = clamp(own.x + move.x, width - BLOCK);
        space.corners[lane] = ((slot * planes + plane) * rows + y) * columns + x;
        space.factors[lane] = Factors{factor, factor_slots, planes, factor_rows, factor_columns}.at(slot, plane, y, x);
    }
    __syncwarp();
    for (int line = lane; line < AREA; line += LANES) {
        float values[BLOCK];
        for (int y = 0; y < BLOCK; ++y) values[y] = ring[space.corners[line / BLOCK] + y * columns + line % BLOCK];
        dct8(values);
        for (int y = 0; y < BLOCK; ++y) space.track[place(line / BLOCK, y, line % BLOCK)] = values[y];
    }
    transform_rows<false>(space.track, lane);

    // A line along the track, in either basis, with the variance of its noise.
    float mean = 0, values[BLOCK], noise[BLOCK];
    for (int k = 0; k < BLOCK; ++k) mean += space.factors[k] / BLOCK;
    const auto read = [&](int line, bool is_joint) {
        const float* table = variance + plane * (1 + BLOCK) * AREA + line;
#pragma unroll
        for (int k = 0; k < BLOCK; ++k) {
            values[k] = space.track[place(k, line / BLOCK, line % BLOCK)];
            noise[k] = is_joint ? mean * table[(1 + k) * AREA] : space.factors[k] * table[0];
        }
        if (is_joint) dct8(values);
    };

    float loss = 0;
    for (int line = lane; line < AREA; line += LANES)
        for (int is_joint = 0; is_joint < 2; ++is_joint) {
            read(line, is_joint);
            const float sign = line ? is_joint ? 1 : -preference : 0;
            for (int k = 0; k < BLOCK; ++k) loss += sign * min(values[k] * values[k], cap * noise[k]);
        }
    const bool is_joint = sum_over_lanes<LANES>(loss) <= 0;

    float risks[BLOCK] = {}, shares[BLOCK] = {}, counts[BLOCK] = {};
    for (int line = lane; line < AREA; line += LANES) {
        read(line, is_joint);
        for (int k = 0; k < BLOCK; ++k) {
            risks[k] += (line > 0) * min(values[k] * values[k], cap * noise[k]);
            shares[k] += (line > 0) * noise[k];
        }
    }
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) {
        const float expected = sum_over_lanes<LANES>(shares[k]) + least_power;
        shares[k] = least_share + (1 - least_share) * expected / max(sum_over_lanes<LANES>(risks[k]), expected);
    }
    for (int line = lane; line < AREA; line += LANES) {
        read(line, is_joint);
        for (int k = 0; k < BLOCK; ++k) {
            const bool is_mean = line == 0 && (k == 0 || !is_joint);
            const bool is_kept = is_mean || values[k] * values[k] > threshold * shares[k] * noise[k];
            values[k] *= is_kept;
            counts[k] += is_kept;
        }
        if (is_joint) idct8(values);
        for (int k = 0; k < BLOCK; ++k) space.track[place(k, line / BLOCK, line % BLOCK)] = values[k];
    }
    float whole = 0, own = 0;
#pragma unroll
    for (int k = 0; k < BLOCK; ++k) {
        const float count = sum_over_lanes<LANES>(counts[k]);
        whole += count / BLOCK;
        own = k == lane ? count : own;
    }
    if (lane < BLOCK) atomicAdd(weights + space.corners[lane], space.weights[lane] = 1 / (is_joint ? whole : own));

    transform_rows<true>(space.track, lane);
    for (int line = lane; line < AREA; line += LANES) {
        const int k = line / BLOCK, x = line % BLOCK;
        for (int y = 0; y < BLOCK; ++y) values[y] = space.track[place(k, y, x)];
        idct8(values);
        const float weight = space.weights[k] * taper[x];
        for (int y = 0; y < BLOCK; ++y) atomicAdd(sums + space.corners[k] + y * columns + x, values[y] * weight * taper[y]);
    }
}
