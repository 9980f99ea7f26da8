// Ridge regression in a group of 32 blocks, by one warp. A lane holds one row of the group's matrices.

constexpr int LANES = 32;
constexpr int QUADS = LANES / 4;

// Rows are read four floats at a time. One more quad puts neighbouring rows in different banks.
union Row {
    float4 quads[QUADS + 1];
    float values[LANES];
};

__device__ __forceinline__ float add_dot(float sum, const float* values, float4 quad) {
    return sum + values[0] * quad.x + values[1] * quad.y + values[2] * quad.z + values[3] * quad.w;
}

// Add this lane's row of `rows` times their transpose to `gram`, and return what that adds to the diagonal.
__device__ __forceinline__ float add_gram(const Row* rows, int lane, float (&gram)[LANES]) {
    float diagonal = 0;
#pragma unroll 1
    for (int q = 0; q < QUADS; ++q) {
        const float4 quad = rows[lane].quads[q];
        const float own[] = {quad.x, quad.y, quad.z, quad.w};
        diagonal = add_dot(diagonal, own, quad);
#pragma unroll
        for (int k = 0; k < LANES; ++k) gram[k] = add_dot(gram[k], own, rows[k].quads[q]);
    }
    return diagonal;
}

// Turn a symmetric positive definite matrix into minus its inverse, by sweeping out each pivot. That keeps it
// symmetric, so the pivot's column can serve as its row. Each sweep also rotates the columns by one, so that the
// pivot's is always in the first register.
__device__ __forceinline__ void sweep(float (&row)[LANES], int lane, Row* columns) {
#pragma unroll 1
    for (int pivot = 0; pivot < LANES; ++pivot) {
        columns[pivot].values[unsigned(lane - pivot) % LANES] = row[0];
        __syncwarp();
        float column[LANES];
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const float4 quad = columns[pivot].quads[q];
            column[4 * q] = quad.x, column[4 * q + 1] = quad.y, column[4 * q + 2] = quad.z, column[4 * q + 3] = quad.w;
        }
        const float factor = (lane == pivot ? -1 : row[0]) / column[0];
#pragma unroll
        for (int k = 1; k < LANES; ++k) row[k - 1] = (lane == pivot ? 0 : row[k]) - factor * column[k];
        row[LANES - 1] = factor;
    }
}

// Turn a row of the Gram matrix into one of T, the combination that estimates this lane's block, and store it in
// `matrix`. Returns the block's weight.
__device__ __forceinline__ float combination(float (&row)[LANES], float energy, float penalty, float stabiliser,
                                             float least_penalty, int lane, Row* matrix) {
    const float scale = 1 / (penalty + stabiliser * sum_over_lanes<LANES>(energy) + least_penalty);
#pragma unroll
    for (int k = 0; k < LANES; ++k) row[k] = row[k] * scale + (k == lane);
    sweep(row, lane, matrix);
    __syncwarp();

    float squares = 0;
#pragma unroll
    for (int k = 0; k < LANES; ++k) {
        row[k] = row[k] * (penalty * scale) + (k == lane);
        squares += row[k] * row[k];
    }
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const float4 quad = {row[4 * q], row[4 * q + 1], row[4 * q + 2], row[4 * q + 3]};
        matrix[lane].quads[q] = quad;
    }
    return 1 / max(squares, 1.0f / LANES);
}

// Add a row of T times one pixel of each block to `above`, and times another to `below`.
__device__ __forceinline__ void combine(const Row& row, const float* uppers, const float* lowers, float& above,
                                        float& below) {
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const float4 quad = row.quads[q];
        above = add_dot(above, uppers + 4 * q, quad);
        below = add_dot(below, lowers + 4 * q, quad);
    }
}
