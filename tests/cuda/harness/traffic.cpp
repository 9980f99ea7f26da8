// Counts a launch's memory traffic as a device would serve it, and prints the counts as JSON.
//
// The kernel is compiled for ThreadSanitizer, which makes it report each access, but is linked with this file
// instead. The n-th time that the lanes of a warp pass one access since a barrier makes one request.
#include <stdio.h>

#include <algorithm>
#include <array>
#include <unordered_map>
#include <utility>
#include <vector>

#include "runtime.h"

namespace {

constexpr size_t SECTOR = 32, BANKS = 32, BANK_BYTES = 4;

struct Buffer {
    size_t start, size;
};
using Request = std::vector<size_t>;  // an address for each lane that takes part
struct Access {
    bool shared, write;
    size_t bytes;
    std::array<unsigned, warpSize> passes;
    std::vector<Request> requests;
};

std::vector<Buffer> buffers;
std::unordered_map<size_t, Access> accesses;  // by place in the code, warp and kind of memory
std::vector<size_t> block_sectors[2];         // read and written
dim3 block_counted;
size_t moved_bytes, sectors, least_sectors, wavefronts, least_wavefronts;

std::vector<size_t> distinct(std::vector<size_t> values) {
    std::sort(values.begin(), values.end());
    values.erase(std::unique(values.begin(), values.end()), values.end());
    return values;
}

std::vector<size_t> units_touched(const Request& request, size_t bytes, size_t unit) {
    std::vector<size_t> units;
    for (size_t address : request)
        for (size_t n = address / unit; n <= (address + bytes - 1) / unit; ++n) units.push_back(n);
    return distinct(units);
}

// A bank serves one word at a time, to any number of lanes.
void count_shared(const Request& request, size_t bytes) {
    const auto words = units_touched(request, bytes, BANK_BYTES);
    std::array<size_t, BANKS> load{};
    for (size_t word : words) ++load[word % BANKS];
    wavefronts += *std::max_element(load.begin(), load.end());
    least_wavefronts += (words.size() - 1) / BANKS + 1;
}

void count_global(const Request& request, size_t bytes, bool write) {
    const auto touched = units_touched(request, bytes, SECTOR);
    sectors += touched.size();
    least_sectors += (distinct(request).size() * bytes - 1) / SECTOR + 1;
    block_sectors[write].insert(block_sectors[write].end(), touched.begin(), touched.end());
}

// The model: a block moves each sector once in each direction, and blocks share nothing.
void end_block() {
    for (auto& touched : block_sectors) moved_bytes += SECTOR * distinct(std::exchange(touched, {})).size();
}

void note(void* pointer, size_t bytes, bool write, void* place) {
    size_t address = size_t(pointer);
    const bool shared = pointer >= shared_begin && pointer < shared_end;
    if (!shared) {
        const auto buffer = std::find_if(buffers.begin(), buffers.end(), [&](Buffer b) { return address - b.start < b.size; });
        if (buffer == buffers.end()) return;                                   // a thread's own variable
        address += (size_t(buffer - buffers.begin()) << 40) - buffer->start;  // device buffers are aligned
    }
    Access& access = accesses[size_t(place) << 8 | threadIdx.x / warpSize << 1 | shared];
    access.shared = shared, access.write = write, access.bytes = bytes;
    const unsigned pass = access.passes[threadIdx.x % warpSize]++;
    if (pass == access.requests.size()) access.requests.emplace_back();
    access.requests[pass].push_back(address);
}

struct Report {
    ~Report() {
        end_block();
        printf(R"({"bytes": %zu, "sectors": %zu, "least_sectors": %zu, "wavefronts": %zu, "least_wavefronts": %zu})",
               moved_bytes, sectors, least_sectors, wavefronts, least_wavefronts);
    }
} report;

}  // namespace

void on_buffer(const void* start, size_t size) { buffers.push_back({size_t(start), size}); }

void on_phase_end() {
    if (blockIdx.x != std::exchange(block_counted, blockIdx).x) end_block();
    for (const auto& [key, access] : accesses)
        for (const Request& request : access.requests)
            access.shared ? count_shared(request, access.bytes) : count_global(request, access.bytes, access.write);
    accesses.clear();
}

#define HOOKS(BYTES)                                                                                          \
    void __tsan_read##BYTES(void* address) { note(address, BYTES, false, __builtin_return_address(0)); } \
    void __tsan_write##BYTES(void* address) { note(address, BYTES, true, __builtin_return_address(0)); }

extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, size_t bytes) { note(address, bytes, false, __builtin_return_address(0)); }
void __tsan_write_range(void* address, size_t bytes) { note(address, bytes, true, __builtin_return_address(0)); }
unsigned __tsan_atomic32_load(unsigned* address, int) {
    note(address, sizeof *address, false, __builtin_return_address(0));
    return *address;
}
void __tsan_atomic32_store(unsigned* address, unsigned value, int) {
    note(address, sizeof *address, true, __builtin_return_address(0));
    *address = value;
}
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
}
