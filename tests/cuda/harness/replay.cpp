// Runs one recorded launch, read from standard input, in a process of its own.
//
// The record is the grid, the block and the number of arguments; then for each, whether it is a pointer, its
// size and its bytes. Every buffer is allocated at its exact size, for AddressSanitizer.
#include <stdio.h>
#include <stdlib.h>

#include "runtime.h"

static void* read_bytes(size_t size) {
    void* bytes = malloc(size);
    if (fread(bytes, 1, size, stdin) != size) abort();
    return bytes;
}

template <class T> static T* read_one() { return static_cast<T*>(read_bytes(sizeof(T))); }

// Tells a program that defines it where the global memory lies.
[[gnu::weak]] void on_buffer(const void* start, size_t size);

int main() {
    dim3 *grid = read_one<dim3>(), *block = read_one<dim3>();
    const Word count = *read_one<Word>();
    void** args = new void*[count];
    for (Word n = 0; n < count; ++n) {
        const Word pointer = *read_one<Word>(), size = *read_one<Word>();
        void* bytes = read_bytes(size);
        args[n] = pointer ? new void*(bytes) : bytes;
        if (pointer && on_buffer) on_buffer(bytes, size);
    }
    const char* failure = emulate(args, grid, block, 0);
    if (failure) fputs(failure, stderr);
    return failure != nullptr;
}
