// The search for motion. A warp follows one cell of one reference slice, and holds that cell in its registers.

#include "tile.cuh"
#include "rings.cuh"

constexpr int TILE_HEIGHT = 1;  // cells
constexpr int TILE_WIDTH = 4;
constexpr int THREADS = 128;
constexpr int LANES = 32;
constexpr int TURNS = MOTION_CELL * MOTION_CELL / LANES;  // a lane's pixels, which lie two rows apart
static_assert(THREADS == TILE_WIDTH * LANES);

__global__ void __launch_bounds__(THREADS)
follow_motion(const float* __restrict__ ring, int slots, int planes, int rows, int columns, int first, int size,
              int length, int height, int width, const int* __restrict__ coarse, const int* __restrict__ steps,
              int step_count, int reach, float handicap, int* __restrict__ vectors) {
    const int down = cells(height, MOTION_CELL), across = cells(width, MOTION_CELL);
    const Tile tile = block_tile(down, across, TILE_HEIGHT, TILE_WIDTH);
    const int row = tile.top, column = tile.left + threadIdx.x / LANES, lane = threadIdx.x % LANES;
    if (column >= across) return;

    const int reference = first + tile.plane, start = window_start(reference, size, length);
    const int last_y = height - MOTION_CELL, last_x = width - MOTION_CELL;
    const int y = min(row * MOTION_CELL, last_y), x = min(column * MOTION_CELL, last_x);
    const float* corner = ring + (y + lane / MOTION_CELL) * columns + x + lane % MOTION_CELL;
    float own[TURNS];
#pragma unroll
    for (int n = 0; n < TURNS; ++n) own[n] = corner[(reference % slots * planes * rows + 2 * n) * columns];

    const auto within = [&](int v, int u) -> Place {
        return {min(max(v, max(-y, -reach)), min(last_y - y, reach)), min(max(u, max(-x, -reach)), min(last_x - x, reach))};
    };
    const auto cost = [&](int slot, Place move) {
        float sum = 0, squares = 0;
#pragma unroll
        for (int n = 0; n < TURNS; ++n) {
            const float difference = corner[(slot * planes * rows + move.y + 2 * n) * columns + move.x] - own[n];
            sum += difference;
            squares += difference * difference;
        }
        sum = sum_over_lanes<LANES>(sum);
        return sum_over_lanes<LANES>(squares) - sum * sum / (MOTION_CELL * MOTION_CELL);
    };

    for (int direction = -1; direction < 2; direction += 2) {
        Place here = {0, 0}, before = {0, 0};
        for (int k = reference - start + direction; k >= 0 && k < size; k += direction) {
            const int slot = (start + k) % slots, slice = tile.plane * size + k;
            Place best = within(2 * here.y - before.y, 2 * here.x - before.x);
            float least = cost(slot, best);
            const auto consider = [&](Place move) {
                const float found = cost(slot, move);
                if (found < least) least = found, best = move;
            };
            if (coarse) {
                const int half = MOTION_CELL / 2;
                const Place guess = motion_at(coarse, slice, cells(height, 2), cells(width, 2), row * half, column * half);
                consider(within(2 * guess.y, 2 * guess.x));
            }
            const Place centre = best;
            for (int n = 1; n < step_count; ++n) consider(within(centre.y + steps[2 * n], centre.x + steps[2 * n + 1]));
            before = here;
            here = least * handicap < cost(slot, {0, 0}) ? best : Place{0, 0};
            if (lane < 2) vectors[((slice * down + row) * across + column) * 2 + lane] = lane ? here.x : here.y;
        }
    }
}
