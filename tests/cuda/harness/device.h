// The parts of CUDA C++ that kernels use, for g++.
#define _GLIBCXX_BITS_SPECFUN_H  // leaves out the special functions, which are most of a build's time
#include <math.h>

#include <type_traits>
#include <utility>

#include "runtime.h"

#define __global__
#define __device__
#define __host__
#define __constant__ const
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __shared__ static  // one block runs at a time
#define __syncthreads() block_barrier(__LINE__)

struct alignas(8) float2 { float x, y; };
struct alignas(16) float4 { float x, y, z, w; };

template <class A, class B> auto min(A a, B b) { return b < a || a != a ? b : a; }
template <class A, class B> auto max(A a, B b) { return a < b || a != a ? b : a; }
template <class To, class From> To bits_as(From value) {
    To result{};
    __builtin_memcpy(&result, &value, min(sizeof(To), sizeof(From)));
    return result;
}
template <class T> T __ldg(const T* address) { return *address; }
inline float __fdividef(float a, float b) { return a / b; }
inline float rsqrtf(float value) { return 1 / sqrtf(value); }
inline float __int_as_float(int bits) { return bits_as<float>(bits); }
inline float __uint_as_float(unsigned bits) { return bits_as<float>(bits); }
inline int __float_as_int(float value) { return bits_as<int>(value); }
inline unsigned __float_as_uint(float value) { return bits_as<unsigned>(value); }
inline double __longlong_as_double(long long bits) { return bits_as<double>(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline long long __float2ll_rn(float value) { return llrintf(value); }
inline int __float2int_rn(float value) { return lrintf(value); }

// These two are never fused into a multiply-add.
[[gnu::noinline]] inline float __fmul_rn(float a, float b) { return a * b; }
[[gnu::noinline]] inline double __dmul_rn(double a, double b) { return a * b; }

inline int own_lane() { return ((threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x) % warpSize; }
inline void __syncwarp(unsigned mask = ~0u) { warp_barrier(mask); }

// A source outside the lane's group of `width` gives the lane its own value.
template <class T> T shuffle(unsigned mask, T value, int source, int width) {
    const Word* offered = warp_exchange(mask, bits_as<Word>(value));
    return source >= 0 && source / width == own_lane() / width ? bits_as<T>(offered[source]) : value;
}
template <class T> T __shfl_sync(unsigned mask, T value, int lane, int width = warpSize) {
    return shuffle(mask, value, own_lane() / width * width + (lane & (width - 1)), width);
}
template <class T> T __shfl_up_sync(unsigned mask, T value, int delta, int width = warpSize) {
    return shuffle(mask, value, own_lane() - delta, width);
}
template <class T> T __shfl_down_sync(unsigned mask, T value, int delta, int width = warpSize) {
    return shuffle(mask, value, own_lane() + delta, width);
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits, int width = warpSize) {
    return shuffle(mask, value, own_lane() ^ bits, width);
}
inline unsigned __ballot_sync(unsigned mask, int vote) {
    const Word* offered = warp_exchange(mask, vote != 0);
    unsigned votes = 0;
    for (int lane = 0; lane < warpSize; ++lane) votes |= unsigned(offered[lane]) << lane;
    return votes;
}
inline int __any_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) != 0; }
inline int __all_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) == ~0u; }

// Only one thread runs at a time, but ThreadSanitizer has to see that these accesses are atomic.
template <class T> T atomicAdd(T* address, std::common_type_t<T> value) {
    T old;
    __atomic_load(address, &old, __ATOMIC_RELAXED);
    T sum = old + value;
    __atomic_store(address, &sum, __ATOMIC_RELAXED);
    return old;
}

// Each parameter in four characters, such as "*f4 " for a pointer to float or "=i8 " for a long long.
template <class... Parameters> const char* describe(void (*)(Parameters...), char* text) {
    char* end = text;
    const auto add = [&](bool pointer, auto value) {
        using T = decltype(value);
        *end++ = pointer ? '*' : '=';
        *end++ = std::is_same_v<T, bool> ? 'b' : std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
        *end++ = '0' + sizeof(T);
        *end++ = ' ';
    };
    (add(std::is_pointer_v<Parameters>, std::remove_pointer_t<Parameters>{}), ...);
    *end = 0;
    return text;
}

template <class... Parameters, size_t... N>
__forceinline__ void call(void (*kernel)(Parameters...), void** args, std::index_sequence<N...>) {
    kernel(*static_cast<Parameters*>(args[N])...);
}
template <class... Parameters> __forceinline__ void call(void (*kernel)(Parameters...), void** args) {
    call(kernel, args, std::index_sequence_for<Parameters...>());
}

#define EXPORT_KERNEL(...)                                                                  \
    extern "C" const char* signature(char* text) { return describe(&__VA_ARGS__, text); } \
    extern "C" void run_thread(void** args) { call(&__VA_ARGS__, args); }
