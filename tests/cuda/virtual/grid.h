/* What translated PTX calls upon. `grid.c` defines whatever is only declared here. */

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

#define BIT_CASTS(FLOAT, BITS)                                                          \
    typedef union { FLOAT value; BITS bits; } FLOAT##_pun;                              \
    static inline FLOAT as_##FLOAT(u64 bits) { return (FLOAT##_pun){.bits = bits}.value; } \
    static inline u64 bits_##FLOAT(FLOAT value) { return (FLOAT##_pun){value}.bits; }
BIT_CASTS(f16, u16)
BIT_CASTS(f32, u32)
BIT_CASTS(f64, u64)

/* A float as an integer. NaN becomes zero. */
#define SATURATE(TYPE, VALUE, LOW, HIGH) \
    ({ f64 x = VALUE; x != x ? 0 : x <= LOW ? (TYPE)LOW : x >= HIGH ? (TYPE)HIGH : (TYPE)x; })

enum { ROUND_DOWN = 1, ROUND_UP, ROUND_TO_ZERO }; /* as the processor numbers them */
f32 directed_fma_f32(int rounding, f32 a, f32 b, f32 c);
f64 directed_fma_f64(int rounding, f64 a, f64 b, f64 c);

u64 reverse_bits(u64 value);
u64 insert_bits(u64 field, u64 into, u32 position, u32 length);
u32 permute_bytes(u32 low, u32 high, u32 selectors);

/* The running thread. */
typedef struct { u32 x, y, z; } Dim3;
extern Dim3 tid, ntid, ctaid, nctaid;
extern u32 laneid;
extern char shared_memory[];

/* The lanes that came to a meeting, and the value that each brought. */
typedef struct { u32 lanes, values[32]; } Meeting;
const Meeting* meet_warp(u32 mask, u32 value);
void meet_block(void);

enum { UP, DOWN, BUTTERFLY, INDEX };
u32 shuffle(int mode, u32 value, u32 lane, u32 clamp, u32 mask, int* in_range);
u32 ballot(u32 mask, u64 vote);

/* COMBINE is an expression in a and b. */
#define REDUCE_WARP(TYPE, MASK, VALUE, COMBINE)                                \
    ({                                                                         \
        const Meeting* met = meet_warp(MASK, VALUE);                           \
        TYPE a = met->values[__builtin_ctz(met->lanes)];                       \
        for (u32 rest = met->lanes; (rest &= rest - 1);) {                     \
            TYPE b = met->values[__builtin_ctz(rest)];                         \
            a = COMBINE;                                                       \
        }                                                                      \
        a;                                                                     \
    })
