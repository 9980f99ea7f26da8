// Runs a launch one block at a time, with a fibre for each CUDA thread.
//
// A warp runs as far as it can before the next one starts, so a missing barrier shows at once. This file is
// never instrumented: with WITH_TSAN it tells ThreadSanitizer the order that CUDA promises, and no more.
#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#include "runtime.h"

#ifdef WITH_TSAN
#include <sanitizer/tsan_interface.h>
#define TSAN(statement) statement
#else
#define TSAN(statement)
#endif

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace {

constexpr int MOST_THREADS = 1024;
constexpr size_t STACK_BYTES = 128 * 1024 + 320;  // the remainder spreads the stacks over the cache
constexpr Word POISON = ~0ull;                    // NaN as a float or a double, -1 as an integer

// Any other state is the line of the __syncthreads that the thread waits at.
enum State { FINISHED = -1, AT_WARP_BARRIER = -2 };

struct Fibre {
    void* resume[5];
    ucontext_t* start;  // until it has run once
    void* tsan;
    dim3 index;
    int state;
};

// Consecutive meetings use different slots, so that the quick cannot disturb the slow.
struct Meeting {
    Word offered[2][warpSize];
    int turn;
    Word* slot() { return offered[turn]; }
};

Fibre fibres[MOST_THREADS], scheduler, *current;
Meeting block_meeting, warp_meetings[MOST_THREADS / warpSize];
int fibres_made;
void** arguments;
const char* failure;

[[gnu::noinline]] void enter(Fibre& fibre) {
    TSAN(__tsan_switch_to_fiber(fibre.tsan, __tsan_switch_to_fiber_no_sync));
    if (ucontext_t* start = std::exchange(fibre.start, nullptr)) setcontext(start);
    __builtin_longjmp(fibre.resume, 1);  // unlike swapcontext, this makes no system call
}

[[gnu::noinline]] void transfer(Fibre& from, Fibre& to) {
    if (!__builtin_setjmp(from.resume)) enter(to);
}

void wait(int state, [[maybe_unused]] void* ordered_by) {
    TSAN(if (ordered_by) __tsan_release(ordered_by));
    current->state = state;
    transfer(*current, scheduler);
    TSAN(if (ordered_by) __tsan_acquire(ordered_by));
}

void thread_main() {
    for (;;) {
        run_thread(arguments);
        wait(FINISHED, block_meeting.slot());  // the next block reuses the shared memory
    }
}

void make_fibres(int count) {
    static ucontext_t starts[MOST_THREADS];
    static char* const stacks = static_cast<char*>(mmap(
        nullptr, MOST_THREADS * STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    for (; fibres_made < count; ++fibres_made) {
        ucontext_t* start = fibres[fibres_made].start = &starts[fibres_made];
        getcontext(start);
        start->uc_stack = {stacks + fibres_made * STACK_BYTES, 0, STACK_BYTES};
        makecontext(start, thread_main, 0);
        TSAN(fibres[fibres_made].tsan = __tsan_create_fiber(0));
    }
}

Meeting& own_warp(unsigned mask) {
    if (mask != ~0u) failure = "only whole warps can be emulated";
    return warp_meetings[(current - fibres) / warpSize];
}

// Runs a warp until its lanes have finished or stand at a block barrier, and returns which.
int run_warp(int warp, int threads, bool backwards) {
    Fibre* const first = fibres + warp * warpSize;
    const int lanes = std::min(warpSize, threads - warp * warpSize);
    do {
        for (int lane = 0; lane < lanes; ++lane) {
            current = first + (backwards ? lanes - 1 - lane : lane);
            threadIdx = current->index;
            transfer(scheduler, *current);
        }
        for (int lane = 1; lane < lanes; ++lane)
            if (first[lane].state != first->state) failure = "the lanes of a warp did not reach the same barrier";
        warp_meetings[warp].turn ^= 1;
    } while (first->state == AT_WARP_BARRIER && !failure);
    return first->state;
}

void run_block(int threads, std::vector<int>& warps, std::minstd_rand& random) {
    for (volatile Word* word = shared_begin; word < shared_end; ++word) *word = POISON;
    for (int state = 0; state != FINISHED && !failure;) {
        std::shuffle(warps.begin(), warps.end(), random);
        for (int warp : warps) {
            const int reached = run_warp(warp, threads, random() % 2);
            if (warp != warps[0] && reached != state) failure = "the warps of a block did not reach the same barrier";
            state = reached;
        }
        block_meeting.turn ^= 1;
        if (on_phase_end) on_phase_end();
    }
}

// CuPy compiles with -ftz=true.
struct FlushDenormals {
#ifdef __SSE__
    const unsigned before = __builtin_ia32_stmxcsr();
    FlushDenormals() { __builtin_ia32_ldmxcsr(before | 0x8040); }
    ~FlushDenormals() { __builtin_ia32_ldmxcsr(before); }
#endif
};

dim3 unravel(unsigned index, dim3 size) { return {index % size.x, index / size.x % size.y, index / size.x / size.y}; }

}  // namespace

void block_barrier(int line) { wait(line, block_meeting.slot()); }

void warp_barrier(unsigned mask) { wait(AT_WARP_BARRIER, own_warp(mask).slot()); }

const Word* warp_exchange(unsigned mask, Word value) {
    Word* const offered = own_warp(mask).slot();
    offered[(current - fibres) % warpSize] = value;
    wait(AT_WARP_BARRIER, nullptr);  // a shuffle does not order memory
    return offered;
}

const char* emulate(void** args, dim3* grid, dim3* block, unsigned seed) {
    [[maybe_unused]] const FlushDenormals while_running;
    arguments = args, gridDim = *grid, blockDim = *block, failure = nullptr;
    const int threads = block->x * block->y * block->z;
    TSAN(scheduler.tsan = __tsan_get_current_fiber());
    make_fibres(threads);
    for (int thread = 0; thread < threads; ++thread) fibres[thread].index = unravel(thread, blockDim);

    std::minstd_rand random(seed + 1);
    std::vector<int> blocks(grid->x * grid->y * grid->z), warps((threads - 1) / warpSize + 1);
    std::iota(blocks.begin(), blocks.end(), 0);
    std::iota(warps.begin(), warps.end(), 0);
    std::shuffle(blocks.begin(), blocks.end(), random);
    for (size_t next = 0; next < blocks.size() && !failure; ++next) {
        blockIdx = unravel(blocks[next], gridDim);
        run_block(threads, warps, random);
    }
    if (failure) fibres_made = 0;  // some stopped halfway
    return failure;
}
