// What every kernel uses. The files in this folder are joined and compiled as one, this one first.
// Names in capitals that are not defined here come from Python: see program.py.

template <typename T>
__device__ T clamp(T value, T low, T high) {
    return value < low ? low : value > high ? high : value;
}

// Any 2D array, with its steps in bytes. Python's side of it is VIEW in arguments.py.
struct View {
    char* data;
    long long row_step, column_step;
    int height, width, item_size;

    __device__ bool has(int y, int x) const { return y >= 0 && y < height && x >= 0 && x < width; }

    template <typename T>
    __device__ T& item(int y, int x) const {
        assert(has(y, x) && item_size == sizeof(T));
        return *reinterpret_cast<T*>(data + y * row_step + x * column_step);
    }
};

template <typename T>
struct Grid : View {
    __device__ T& operator()(int y, int x) const { return item<T>(y, x); }

    // With the edge repeated.
    __device__ T nearest(int y, int x) const {
        return item<T>(clamp(y, 0, height - 1), clamp(x, 0, width - 1));
    }
};

using Floats = Grid<float>;
using U16Plane = Grid<unsigned short>;

// Samples of 8 or 16 bits. All threads take the same branch, so one kernel serves every depth.
struct Plane : View {
    __device__ int operator()(int y, int x) const {
        return item_size == 1 ? item<unsigned char>(y, x) : item<unsigned short>(y, x);
    }

    __device__ int nearest(int y, int x) const {
        return (*this)(min(y, height - 1), min(x, width - 1));
    }

    // Rounds down.
    __device__ void store(int y, int x, float code, int top) const {
        const int sample = int(clamp(code, 0.0f, float(top)));
        if (item_size == 1) {
            item<unsigned char>(y, x) = sample;
        } else {
            item<unsigned short>(y, x) = sample;
        }
    }
};

struct Place {
    int y, x;
};

// This thread's item in a launch with one thread for each. It may lie beyond the array.
// Grids are 1D, since only that dimension has room for any size.
__device__ Place locate(int width) {
    const unsigned across = (width + blockDim.x - 1) / blockDim.x;
    const unsigned y = blockIdx.x / across * blockDim.y, x = blockIdx.x % across * blockDim.x;
    return {int(y + threadIdx.y), int(x + threadIdx.x)};
}

__device__ float mix(float from, float to, float fraction) { return from + fraction * (to - from); }

template <typename T>
__device__ float bilinear(const Grid<T>& grid, float y, float x) {
    const int top = int(floorf(y)), left = int(floorf(x));
    const float upper = mix(grid.nearest(top, left), grid.nearest(top, left + 1), x - left);
    const float lower = mix(grid.nearest(top + 1, left), grid.nearest(top + 1, left + 1), x - left);
    return mix(upper, lower, y - top);
}
