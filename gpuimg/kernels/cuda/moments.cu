// Moments in sliding windows. A thread block merges its tile's columns into shared memory, then merges those
// across. Each pass measures its samples from one of them, so that a flat window gives exactly zero.

#include "tile.cuh"

constexpr int TILE_HEIGHT = 16;
constexpr int TILE_WIDTH = 32;
constexpr int THREADS = 256;
constexpr int EACH = TILE_HEIGHT * TILE_WIDTH / THREADS;  // windows of one thread
constexpr int ROWS_AT_ONCE = THREADS / TILE_WIDTH;
constexpr int REACH = 32;  // samples beyond the tile; wider windows cross shared memory in several rounds
constexpr double TINY = 2.2250738585072014e-308;

// Unlike fmax, this keeps a NaN, which marks no-data.
__device__ inline double at_least(double value, double floor) { return value < floor ? floor : value; }

// Where a position falls when a line is mirrored about its outermost samples, as by numpy.pad(mode="reflect").
__device__ inline int reflect(int position, int length) {
    if (length == 1) return 0;
    while (position < 0 || position >= length)
        position = position < 0 ? -position : length - 1 - (position - (length - 1));
    return position;
}

// Tiles lie on the rows as they are stored, `length` samples with the channels interleaved, so that
// neighbouring threads read neighbouring samples. A window's columns are then `channels` apart.
template <typename Index, typename T>
__global__ void __launch_bounds__(THREADS)
window_variance(const T* __restrict__ images, float* __restrict__ out, int height, int length, int channels,
                int size) {
    __shared__ double means[TILE_HEIGHT * (TILE_WIDTH + REACH)], variances[TILE_HEIGHT * (TILE_WIDTH + REACH)];
    const Tile tile = block_tile(height, length, TILE_HEIGHT, TILE_WIDTH);
    const auto offset = [&](int y, int x) { return (Index(tile.plane) * height + y) * length + x; };
    const int own_x = threadIdx.x % TILE_WIDTH, own_y = threadIdx.x / TILE_WIDTH;
    const int taps_at_once = REACH / channels + 1;
    const double weight = 1.0 / size;
    double pivots[EACH] = {}, shifts[EACH] = {}, squares[EACH] = {};

    for (int first = 0; first < size; first += taps_at_once) {
        const int taps = min(size - first, taps_at_once), columns = TILE_WIDTH + (taps - 1) * channels;
        for (int i = threadIdx.x; i < TILE_HEIGHT * columns; i += THREADS) {
            const int y = tile.top + i / columns, sample = tile.left + i % columns;
            const int x = reflect(sample / channels + first - size / 2, length / channels) * channels + sample % channels;
            const double middle = images[offset(reflect(y, height), x)];
            double shift = 0, square = 0;
            for (int k = 0; k < size; ++k) {
                const double step = images[offset(reflect(y + k - size / 2, height), x)] - middle;
                shift += step;
                square += step * step;
            }
            shift *= weight;
            means[i] = middle + shift;
            variances[i] = square * weight - shift * shift;
        }
        __syncthreads();

#pragma unroll
        for (int n = 0; n < EACH; ++n) {
            const int i = (own_y + n * ROWS_AT_ONCE) * columns + own_x;
            if (first == 0) pivots[n] = means[i];
            for (int k = 0; k < taps; ++k) {
                const double step = means[i + k * channels] - pivots[n];
                shifts[n] += step;
                squares[n] += step * step + variances[i + k * channels];
            }
        }
        __syncthreads();
    }

#pragma unroll
    for (int n = 0; n < EACH; ++n) {
        const int y = tile.top + own_y + n * ROWS_AT_ONCE, x = tile.left + own_x;
        const double shift = shifts[n] * weight;
        if (y < height && x < length) out[offset(y, x)] = at_least(squares[n] * weight - shift * shift, 0);
    }
}

struct Moments {
    double mx, my, spread, covariance;  // the spread is the sum of both variances
};

template <int SIZE>
__device__ __forceinline__ Moments merge(const double* x, const double* y, int stride, const double* weights) {
    const double middle_x = x[SIZE / 2 * stride], middle_y = y[SIZE / 2 * stride];
    double sx = 0, sy = 0, xx = 0, yy = 0, xy = 0;
#pragma unroll
    for (int k = 0; k < SIZE; ++k) {
        const double dx = x[k * stride] - middle_x, dy = y[k * stride] - middle_y;
        const double wx = weights[k] * dx, wy = weights[k] * dy;
        sx += wx;
        sy += wy;
        xx += wx * dx;
        yy += wy * dy;
        xy += wx * dy;
    }
    return {middle_x + sx, middle_y + sy, (xx - sx * sx) + (yy - sy * sy), xy - sx * sy};
}

template <typename Index, typename T, typename U, int SIZE>
__global__ void __launch_bounds__(THREADS)
window_similarity(const T* __restrict__ reference, const U* __restrict__ image, float* __restrict__ out,
                  int height, int width, const double* __restrict__ weights, double c1, double c2) {
    constexpr int ROWS = TILE_HEIGHT + SIZE - 1, PITCH = TILE_WIDTH + SIZE - 1, MERGED = TILE_HEIGHT * PITCH;
    __shared__ double xs[ROWS * PITCH], ys[ROWS * PITCH];
    __shared__ double mx[MERGED], my[MERGED], spread[MERGED], covariance[MERGED];
    const int out_height = height - SIZE + 1, out_width = width - SIZE + 1;
    const Tile tile = block_tile(out_height, out_width, TILE_HEIGHT, TILE_WIDTH);

    for (int i = threadIdx.x; i < ROWS * PITCH; i += THREADS) {
        const int y = tile.top + i / PITCH, x = tile.left + i % PITCH;
        const Index at = (Index(tile.plane) * height + y) * width + x;
        const bool inside = y < height && x < width;
        xs[i] = inside ? reference[at] : 0;
        ys[i] = inside ? image[at] : 0;
    }
    __syncthreads();

    for (int i = threadIdx.x; i < MERGED; i += THREADS) {
        const Moments column = merge<SIZE>(xs + i, ys + i, PITCH, weights);
        mx[i] = column.mx;
        my[i] = column.my;
        spread[i] = column.spread;
        covariance[i] = column.covariance;
    }
    __syncthreads();

    for (int row = threadIdx.x / TILE_WIDTH; row < TILE_HEIGHT; row += ROWS_AT_ONCE) {
        const int column = threadIdx.x % TILE_WIDTH, i = row * PITCH + column;
        Moments m = merge<SIZE>(mx + i, my + i, 1, weights);
#pragma unroll
        for (int k = 0; k < SIZE; ++k) {
            m.spread += weights[k] * spread[i + k];
            m.covariance += weights[k] * covariance[i + k];
        }
        const double luminance = 1 - (m.mx - m.my) * (m.mx - m.my) / at_least(m.mx * m.mx + m.my * m.my + c1, TINY);
        const double structure = 1 - (m.spread - 2 * m.covariance) / at_least(m.spread + c2, TINY);
        const int y = tile.top + row, x = tile.left + column;
        if (y < out_height && x < out_width)
            out[(Index(tile.plane) * out_height + y) * out_width + x] = luminance * structure;
    }
}
