// The moments of one cell, by one warp. Its lanes share out the pixels, and each then writes one of the terms.

#include "tile.cuh"

constexpr int THREADS = 32;
constexpr int CELL = 16, AREA = CELL * CELL, EACH = AREA / THREADS, TERMS = 32, LEADING = 3;
constexpr float TINY = 1e-30f;
static_assert(TERMS == THREADS);

// A cell, and then the same at half the resolution.
using Plane = float[AREA + AREA / 4];

// The cell's mean magnitude, from each lane's samples.
__device__ __forceinline__ float magnitude(const float* samples) {
    float sum = 0;
    for (int k = 0; k < EACH; ++k) sum += fabsf(samples[k]);
    return sum_over_lanes<THREADS>(sum) / AREA;
}

__device__ __forceinline__ void stage(Plane& plane, const float* samples, float unit) {
    for (int k = 0; k < EACH; ++k) {  // the warp holds two rows at a time
        const float value = plane[k * THREADS + threadIdx.x] = samples[k] / (unit + TINY);
        const float sum = plus_lane(plus_lane(value, CELL), 1);
        if (threadIdx.x < CELL && threadIdx.x % 2 == 0) plane[AREA + (k * CELL + threadIdx.x) / 2] = sum / 4;
    }
    __syncwarp();
}

// The mean of this lane's term over a square without its border.
template <int SIDE>
__device__ __forceinline__ float average(const float* residual, const float* result, const float* next) {
    constexpr int INNER = SIDE - 2;
    float sums[TERMS] = {};
    for (int at = SIDE + threadIdx.x; at < SIDE * (SIDE - 1); at += THREADS) {
        if (at % SIDE == 0 || at % SIDE == SIDE - 1) continue;
        const float *r = residual + at, *c = result + at;
        const float own = *r, energy = own * own, other = next[at];
        const float rx = r[1] - r[-1], ry = r[SIDE] - r[-SIDE], cx = c[1] - c[-1], cy = c[SIDE] - c[-SIDE];
        const float slope = cx * cx + cy * cy, peak = *c * 4 - (c[-SIDE] + c[-1] + c[1] + c[SIDE]);
        const float across = rx * cx + ry * cy, along = rx * cy - ry * cx;
        const float terms[TERMS] = {
            energy, energy * own, energy * energy, fabsf(own), own, energy / (energy + 0.01f),
            own * (r[-1] + r[1]), own * (r[-SIDE] + r[SIDE]),
            own * (r[-SIDE - 1] + r[SIDE + 1]), own * (r[1 - SIDE] + r[SIDE - 1]),
            rx * rx, ry * ry, rx * ry, cx * cx, cy * cy, cx * cy,
            peak * peak, own * peak, energy * slope, energy * peak * peak, slope * slope,
            across, across * across, along * along,
            *c * *c, own * *c, energy * *c,
            other * other, own * other, fabsf(own * other),
            fabsf(own) * (fabsf(r[-SIDE]) + fabsf(r[-1]) + fabsf(r[1]) + fabsf(r[SIDE])), fabsf(peak)};
#pragma unroll
        for (int k = 0; k < TERMS; ++k) sums[k] += terms[k];
    }
    float mine = 0;
#pragma unroll
    for (int k = 0; k < TERMS; ++k) {
        const float sum = sum_over_lanes<THREADS>(sums[k]);
        mine = k == threadIdx.x ? sum : mine;
    }
    return mine / (INNER * INNER);
}

template <typename Index>
__global__ void __launch_bounds__(THREADS)
residual_moments(const float* __restrict__ noisy, const float* __restrict__ cleaned, float* __restrict__ out,
                 int channels, int count, int height, int width, int step) {
    __shared__ Plane residual, result, next;

    const Tile cell = block_tile(height - CELL + 1, width - CELL + 1, step, step);
    const bool is_last = cell.plane / count % channels == channels - 1;
    const Index to_next = Index(is_last ? 1 - channels : 1) * count * height * width;
    float r[EACH], c[EACH], other[EACH], mean = 0;
    for (int k = 0; k < EACH; ++k) {
        const int i = k * THREADS + threadIdx.x;
        const Index at = (Index(cell.plane) * height + cell.top + i / CELL) * width + cell.left + i % CELL;
        mean += c[k] = cleaned[at];
        r[k] = noisy[at] - c[k];
        other[k] = noisy[at + to_next] - cleaned[at + to_next];
    }
    mean = sum_over_lanes<THREADS>(mean) / AREA;
    for (int k = 0; k < EACH; ++k) c[k] -= mean;
    const float r_unit = magnitude(r), c_unit = magnitude(c) + r_unit;
    stage(residual, r, r_unit);
    stage(result, c, c_unit);
    stage(next, other, magnitude(other));

    float* found = out + Index(blockIdx.x) * (LEADING + 2 * TERMS) + threadIdx.x;
    if (threadIdx.x < LEADING) *found = threadIdx.x == 0 ? mean : threadIdx.x == 1 ? r_unit : c_unit;
    found[LEADING] = average<CELL>(residual, result, next);
    found[LEADING + TERMS] = average<CELL / 2>(residual + AREA, result + AREA, next + AREA);
}
