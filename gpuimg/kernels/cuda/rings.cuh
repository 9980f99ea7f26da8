// What the kernels for stacks share: see kernels/rings.py. A ring has fewer than 2^31 samples.

constexpr int FACTOR_CELL = 4;
constexpr int MOTION_CELL = 16;

// Where the window of a reference slice starts.
__device__ inline int window_start(int reference, int size, int length) {
    return clamp(reference - size / 2, length - size);
}

struct Place {
    int y, x;
};

// The corner of a block of a `Grid`. `phases` holds the y and x of each of its four shifts.
__device__ inline Place grid_corner(const int* phases, int reference, int row, int column, int step, int last_y,
                                    int last_x) {
    const int up = phases[reference % 4 * 2], left = phases[reference % 4 * 2 + 1];
    return {clamp(row * step - up * step / 4, last_y), clamp(column * 8 - (left + row * 4) % 8, last_x)};
}

// The motion vector of a pixel's cell, in the given slice of all the references' windows.
__device__ inline Place motion_at(const int* vectors, int slice, int height, int width, int y, int x) {
    const int cell = (slice * cells(height, MOTION_CELL) + y / MOTION_CELL) * cells(width, MOTION_CELL) + x / MOTION_CELL;
    return {vectors[2 * cell], vectors[2 * cell + 1]};
}

struct Factors {
    const float* values;
    int slots, planes, rows, columns;

    __device__ float at(int slot, int plane, int y, int x) const {
        const int row = (min(slot, slots - 1) * planes + plane) * rows + min(y / FACTOR_CELL, rows - 1);
        return values[row * columns + min(x / FACTOR_CELL, columns - 1)];
    }
};
