// A small matrix times many samples. A thread owns one sample and up to ROWS rows of its result, so the data is
// read once for every ROWS rows. All lanes read the same weight, which the cache broadcasts.

constexpr int THREADS = 256;
constexpr int ROWS = 8;

template <typename Index, typename T>
__global__ void __launch_bounds__(THREADS)
mix_channels(const T* __restrict__ data, const float* __restrict__ matrices, T* __restrict__ out,
             long long step,  // between the images' matrices: zero if they share one
             int rows, int channels, long long samples) {
    // The groups of rows of one span of samples come one after another, and find its data in the cache.
    const unsigned groups = (rows - 1) / ROWS + 1, spans = (samples - 1) / THREADS + 1;
    const unsigned span = blockIdx.x / groups % spans, image = blockIdx.x / groups / spans;
    const int first = blockIdx.x % groups * ROWS;
    const Index sample = Index(span) * THREADS + threadIdx.x, length = samples;
    if (sample >= length) return;

    const float* weights = matrices + image * step + Index(first) * channels;
    T sums[ROWS] = {};
#pragma unroll 1
    for (int channel = 0; channel < channels; ++channel) {
        const T value = data[(Index(image) * channels + channel) * length + sample];
#pragma unroll
        for (int row = 0; row < ROWS; ++row)
            if (first + row < rows) sums[row] += weights[row * channels + channel] * value;
    }
#pragma unroll
    for (int row = 0; row < ROWS; ++row)
        if (first + row < rows) out[(Index(image) * rows + first + row) * length + sample] = sums[row];
}
