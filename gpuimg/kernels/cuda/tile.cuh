// Grids are one-dimensional. Each thread block owns one tile of one plane.

struct Tile {
    int plane, top, left;
};

// This block's tile, when `Module.tiles` counted the blocks for planes of this height and width.
__device__ inline Tile block_tile(int height, int width, int tile_height, int tile_width) {
    const unsigned across = (width - 1) / tile_width + 1, down = (height - 1) / tile_height + 1;
    const unsigned row = blockIdx.x / across;
    return {int(row / down), int(row % down) * tile_height, int(blockIdx.x % across) * tile_width};
}

// Where a position falls when a line is mirrored about its ends, as by numpy.pad(mode="symmetric").
__device__ inline int mirror(int position, int length) {
    while (position < 0 || position >= length)
        position = position < 0 ? -1 - position : length - 1 - (position - length);
    return position;
}
