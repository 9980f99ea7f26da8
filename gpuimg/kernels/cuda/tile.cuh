// Grids are one-dimensional. Each thread block owns one tile of one plane.

constexpr unsigned WHOLE_WARP = 0xffffffff;

struct Tile {
    int plane, top, left;
};

// How many cells of this size cover a length.
__device__ inline unsigned cells(int length, int size) { return unsigned(length - 1) / size + 1; }

// The nearest position from 0 to `last`.
__device__ inline int clamp(int position, int last) { return min(max(position, 0), last); }

// This block's tile, when `Module.tiles` counted the blocks for planes of this height and width.
__device__ inline Tile block_tile(int height, int width, int tile_height, int tile_width) {
    const unsigned across = cells(width, tile_width), down = cells(height, tile_height);
    const unsigned row = blockIdx.x / across;
    return {int(row / down), int(row % down) * tile_height, int(blockIdx.x % across) * tile_width};
}

// A value plus that of the lane whose number differs by one bit. The whole warp must call it.
template <typename T>
__device__ __forceinline__ T plus_lane(T value, int bit) {
    return value + __shfl_xor_sync(WHOLE_WARP, value, bit);
}

// The sum over each aligned run of LANES lanes, the same in all of them.
template <int LANES, typename T>
__device__ __forceinline__ T sum_over_lanes(T value) {
    for (int bit = 1; bit < LANES; bit *= 2) value = plus_lane(value, bit);
    return value;
}
