// The smallest kernel that needs all that the others do: a template, shared memory and a barrier.

constexpr int THREADS = 64;

template <typename T>
__global__ void __launch_bounds__(THREADS) reverse(const T* values, T* reversed) {
    __shared__ T staged[THREADS];
    staged[threadIdx.x] = values[threadIdx.x];
    __syncthreads();
    reversed[threadIdx.x] = staged[THREADS - 1 - threadIdx.x];
}
