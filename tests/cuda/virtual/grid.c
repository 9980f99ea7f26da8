/* Runs a launch, one block after another. Threads that wait for each other are fibres. x86-64 only. */

#include <string.h>
#include <xmmintrin.h>

#include "grid.h"

enum { WARP = 32, MOST_THREADS = 1024, SAVED_REGISTERS = 6 };
enum { STACK_BYTES = 65536 + 320 }; /* the excess spreads the stacks over the cache's sets */
enum { FLUSH_DENORMALS = 0x8040, ROUNDING_SHIFT = 13 }; /* in the MXCSR register */

typedef void Kernel(void** arguments);
typedef struct {
    enum { READY, AT_WARP, AT_BLOCK, DONE } state;
    void* stack_pointer;
    Dim3 index;
    u32 mask, value;
    const Meeting* meeting;
} Thread;

Dim3 tid, ntid, ctaid, nctaid;
u32 laneid;
_Alignas(128) char shared_memory[1 << 18];

static Thread threads[MOST_THREADS], *running;
static Meeting meetings[MOST_THREADS]; /* each is kept under its first lane */
static _Alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
static void* scheduler;
static Kernel* kernel;
static void** arguments;

/* Saves the registers that a callee must keep, and goes on from another stack. */
__attribute__((naked, noipa)) static void switch_stack(void** from, void* to) {
    __asm__(
        "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rdi); mov %rsi, %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp;"
        "pop %rax; jmp *%rax");
}

static void pause_as(int state) {
    running->state = state;
    switch_stack(&running->stack_pointer, scheduler);
}

static void thread_main(void) {
    kernel(arguments);
    pause_as(DONE);
}

static void become(int thread) {
    running = &threads[thread];
    tid = running->index;
    laneid = thread % WARP;
}

/* Lets the lanes that `first` waits for go on, if all of them that still live have come. */
static int try_meeting(Thread* warp, int size, int first, Meeting* meeting) {
    const u32 mask = warp[first].mask;
    u32 lanes = 0;
    for (int lane = 0; lane < size; ++lane) {
        if (!(mask >> lane & 1) || warp[lane].state == DONE) continue;
        if (warp[lane].state != AT_WARP || warp[lane].mask != mask) return 0;
        lanes |= 1u << lane;
    }
    meeting->lanes = lanes;
    for (int lane = 0; lane < size; ++lane) {
        if (!(lanes >> lane & 1)) continue;
        meeting->values[lane] = warp[lane].value;
        warp[lane].meeting = meeting;
        warp[lane].state = READY;
    }
    return lanes != 0;
}

/* Runs a warp until none of its lanes can go on. */
static void run_warp(int start, int size) {
    Thread* warp = threads + start;
    for (int met = 1; met;) {
        for (int lane = 0; lane < size; ++lane) {
            if (warp[lane].state != READY) continue;
            become(start + lane);
            switch_stack(&scheduler, running->stack_pointer);
        }
        met = 0;
        for (int lane = 0; lane < size; ++lane)
            if (warp[lane].state == AT_WARP) met |= try_meeting(warp, size, lane, &meetings[start + lane]);
    }
}

/* Returns 0 if lanes wait for others that never come. */
static int run_fibres(int count) {
    for (int thread = 0; thread < count; ++thread) {
        void** return_address = (void**)(stacks[thread] + STACK_BYTES) - 2;
        *return_address = thread_main;
        threads[thread].stack_pointer = return_address - SAVED_REGISTERS;
        threads[thread].state = READY;
    }
    for (int waiting = 1; waiting;) {
        for (int start = 0; start < count; start += WARP)
            run_warp(start, count - start < WARP ? count - start : WARP);
        waiting = 0;
        for (Thread* thread = threads; thread < threads + count; ++thread) {
            if (thread->state == AT_WARP) return 0;
            if (thread->state == AT_BLOCK) thread->state = READY, waiting = 1;
        }
    }
    return 1;
}

static Dim3 unravel(u64 index, Dim3 shape) {
    return (Dim3){index % shape.x, index / shape.x % shape.y, index / shape.x / shape.y};
}

/* Returns whether every block finished. Shared memory starts as NaN, and denormals are zero as under CuPy. */
int run_grid(Kernel* entry, void** values, const Dim3* grid, const Dim3* block, int shared_bytes, int cooperative) {
    kernel = entry, arguments = values, nctaid = *grid, ntid = *block;
    const int count = ntid.x * ntid.y * ntid.z;
    for (int thread = 0; thread < count; ++thread) threads[thread].index = unravel(thread, ntid);
    const u32 control = _mm_getcsr();
    _mm_setcsr(control | FLUSH_DENORMALS);
    int finished = 1;
    for (u64 index = 0; finished && index < (u64)nctaid.x * nctaid.y * nctaid.z; ++index) {
        ctaid = unravel(index, nctaid);
        memset(shared_memory, 0xFF, shared_bytes);
        if (cooperative) finished = run_fibres(count);
        else for (int thread = 0; thread < count; ++thread) become(thread), kernel(arguments);
    }
    _mm_setcsr(control);
    return finished;
}

void meet_block(void) { pause_as(AT_BLOCK); }

const Meeting* meet_warp(u32 mask, u32 value) {
    running->mask = mask, running->value = value;
    pause_as(AT_WARP);
    return running->meeting;
}

u32 shuffle(int mode, u32 value, u32 lane, u32 clamp, u32 mask, int* in_range) {
    const int own = laneid, offset = lane % WARP, segment = (clamp >> 8) % WARP;
    const int bound = (own & segment) | (clamp % WARP & ~segment);
    const int sources[] = {own - offset, own + offset, own ^ offset, (own & segment) | (offset & ~segment)};
    const int source = sources[mode];
    const Meeting* met = meet_warp(mask, value);
    *in_range = mode == UP ? source >= bound : source <= bound;
    if (!*in_range) return value;
    return met->lanes >> source & 1 ? met->values[source] : ~0u; /* undefined on a device, so NaN here */
}

u32 ballot(u32 mask, u64 vote) {
    const Meeting* met = meet_warp(mask, vote != 0);
    u32 votes = 0;
    for (int lane = 0; lane < WARP; ++lane) votes |= (met->values[lane] & 1) << lane;
    return votes & met->lanes;
}

/* The volatile variables hold the arithmetic between the two changes of mode. */
#define DIRECTED_FMA(FLOAT, FMA)                                             \
    FLOAT directed_fma_##FLOAT(int rounding, FLOAT a, FLOAT b, FLOAT c) {    \
        const u32 control = _mm_getcsr();                                    \
        volatile FLOAT first = a, result;                                    \
        _mm_setcsr(control | rounding << ROUNDING_SHIFT);                    \
        result = FMA(first, b, c);                                           \
        _mm_setcsr(control);                                                 \
        return result;                                                       \
    }
DIRECTED_FMA(f32, __builtin_fmaf)
DIRECTED_FMA(f64, __builtin_fma)

u64 reverse_bits(u64 value) {
    u64 reversed = 0;
    for (int bit = 0; bit < 64; ++bit) reversed = reversed << 1 | (value >> bit & 1);
    return reversed;
}

u64 insert_bits(u64 field, u64 into, u32 position, u32 length) {
    const u64 mask = (((u128)1 << length) - 1) << position;
    return (into & ~mask) | (field << position & mask);
}

/* Each four bits choose a byte. The highest of them asks for its sign in place of its value. */
u32 permute_bytes(u32 low, u32 high, u32 selectors) {
    u32 result = 0;
    for (int place = 0; place < 4; ++place, selectors >>= 4) {
        const s8 byte = ((u64)high << 32 | low) >> 8 * (selectors & 7);
        result |= (u32)(u8)(selectors & 8 ? byte >> 7 : byte) << 8 * place;
    }
    return result;
}
