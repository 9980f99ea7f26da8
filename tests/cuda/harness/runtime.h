// What a kernel, the scheduler and the programs around them share.
#pragma once

struct dim3 {
    unsigned x, y, z;
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

constexpr int warpSize = 32;
using Word = unsigned long long;

void block_barrier(int line);
void warp_barrier(unsigned mask);
// Offers a value to the warp, waits for it, and returns what every lane offered.
const Word* warp_exchange(unsigned mask, Word value);

// Called each time that all threads of a block have met or finished, in programs that define it.
[[gnu::weak]] void on_phase_end();

// The linker puts a kernel's variables, which are its shared memory, between these.
extern Word shared_begin[], shared_end[];

extern "C" {
// Runs the current thread. Each of `args` points to the value of one parameter.
void run_thread(void** args);
// Runs a launch, in an order that depends on `seed`. Returns what went wrong, or null.
const char* emulate(void** args, dim3* grid, dim3* block, unsigned seed);
}
