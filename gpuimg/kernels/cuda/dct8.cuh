// The orthonormal DCT-II of eight values in registers, split into its even and odd halves.

constexpr int BLOCK = 8;

// Ck is cos(k pi / 16) / 2.
constexpr float C1 = 0.49039264020f, C2 = 0.46193976626f, C3 = 0.41573480615f, C4 = 0.35355339059f,
                C5 = 0.27778511651f, C6 = 0.19134171618f, C7 = 0.09754516101f;

// The odd half. Its matrix is symmetric, so it serves both directions.
__device__ __forceinline__ void rotate_odd(float a, float b, float c, float d, float (&out)[4]) {
    out[0] = C1 * a + C3 * b + C5 * c + C7 * d;
    out[1] = C3 * a - C7 * b - C1 * c - C5 * d;
    out[2] = C5 * a - C1 * b + C7 * c + C3 * d;
    out[3] = C7 * a - C5 * b + C3 * c - C1 * d;
}

__device__ __forceinline__ void dct8(float (&v)[BLOCK]) {
    float odd[4];
    rotate_odd(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4], odd);
    const float s0 = v[0] + v[7], s1 = v[1] + v[6], s2 = v[2] + v[5], s3 = v[3] + v[4];
    const float outer = s0 + s3, inner = s1 + s2;
    v[0] = C4 * (outer + inner);
    v[4] = C4 * (outer - inner);
    v[2] = C2 * (s0 - s3) + C6 * (s1 - s2);
    v[6] = C6 * (s0 - s3) - C2 * (s1 - s2);
#pragma unroll
    for (int k = 0; k < 4; ++k) v[2 * k + 1] = odd[k];
}

__device__ __forceinline__ void idct8(float (&v)[BLOCK]) {
    float odd[4];
    rotate_odd(v[1], v[3], v[5], v[7], odd);
    const float outer = C4 * (v[0] + v[4]), inner = C4 * (v[0] - v[4]);
    const float wide = C2 * v[2] + C6 * v[6], narrow = C6 * v[2] - C2 * v[6];
    const float even[4] = {outer + wide, inner + narrow, inner - narrow, outer - wide};
#pragma unroll
    for (int k = 0; k < 4; ++k) {
        v[k] = even[k] + odd[k];
        v[7 - k] = even[k] - odd[k];
    }
}
